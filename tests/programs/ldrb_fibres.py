"""Fibres and markers from fenicsx-ldrb. It imports h5py, which must come before DOLFINx."""

import importlib

importlib.import_module("h5py")
importlib.import_module("mpi4py.MPI")
dolfinx, ldrb, np, geasi = map(
    importlib.import_module, ("dolfinx", "ldrb", "numpy", "geasi_dolfinx")
)
shapes = importlib.import_module("tests.shapes")

# A slab of wall: the endocardium at x = 0, the epicardium opposite, and the base on top.
mesh = shapes.create_mesh(shapes.COMM, *shapes.grid(3, 8))
sides = {1: lambda x: x[2] > 19.9, 2: lambda x: x[0] < 0.1, 3: lambda x: x[0] > 19.9}
found = {tag: dolfinx.mesh.locate_entities_boundary(mesh, 2, side) for tag, side in sides.items()}
facets, values = np.concatenate(list(found.values())), np.repeat([1, 2, 3], 128).astype(np.int32)
tags = dolfinx.mesh.meshtags(mesh, 2, np.sort(facets), values[np.argsort(facets)])

for space in "P_1", "Quadrature_2":
    system = ldrb.dolfinx_ldrb(mesh, space, tags, {"base": 1, "lv": 2, "epi": 3})
    D = geasi.conduction_tensor(system.f0, system.s0)
    fibres = system.f0.x.array.reshape(-1, 3)[system.f0.function_space.dofmap.list[:, 0]]
    along = np.einsum("ni,nij,nj->n", fibres, D.x.array.reshape(-1, 3, 3), fibres)
    assert abs(np.median(along) - 0.36) < 0.02
    solver, true = geasi.EikonalSolver(shapes.p1(mesh), D), geasi.Sites([0, 8.3, 11.4])
    points = np.random.default_rng(0).uniform(0, 20, (100, 3))
    result = geasi.fit(
        solver, geasi.ActivationMap(points, geasi.Wave(solver, true).at(points)), on=(tags, 2)
    )
    print("error", shapes.errors(result.sites, true).max())
