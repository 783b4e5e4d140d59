"""A tachycardia's answer on the coarse heart, as a start on the user's mesh."""

from dataclasses import replace

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.eikonal.medium import Medium
from geasi_dolfinx.geometry.graph import Graph
from geasi_dolfinx.heart.coarse import CoarseMesh
from geasi_dolfinx.inference.maps.circuits import as_circuit, on_clock
from geasi_dolfinx.inference.maps.first_guess import with_broad_noise
from geasi_dolfinx.inference.maps.lines.adopt import torn, with_block, with_lines
from geasi_dolfinx.inference.maps.lines.traces import on_fine
from geasi_dolfinx.inference.posterior import Posterior
from geasi_dolfinx.inference.trial import Trial
from geasi_dolfinx.parameters.lines import LineBlock
from geasi_dolfinx.parameters.speed import SpeedBlock, at_speed
from geasi_dolfinx.parameters.tissue import TissueBlock
from geasi_dolfinx.priors.prior import FREE_SPEED


def fine_start(found: Trial, mesh: CoarseMesh, given: Posterior) -> Trial:
    """With the same lines, and the same circuit or sites. A free tissue starts afresh."""
    lines = found.posterior.block(LineBlock) or LineBlock((), ())
    traces = tuple(on_fine(trace, mesh, given.tissue.medium) for trace in lines.traces)
    lines = replace(lines, traces=traces)
    posterior = with_block(given, lines)
    if found.posterior.has(TissueBlock.name):
        posterior = torn(posterior)
    if found.solution.cycle:
        times = along_tissue(found.solution.times, mesh, given.tissue.medium, lines.cells)
        return on_clock(with_lines(as_circuit(posterior, {}, times), lines))
    if found.posterior.has(SpeedBlock.name):
        posterior = posterior.with_block(*FREE_SPEED)
    speed = at_speed(found.solution.speed)
    return with_lines(Trial.at(with_broad_noise(posterior), found.sites, values=speed), lines)


def along_tissue(times: Array, mesh: CoarseMesh, medium: Medium, closed: Array) -> Array:
    """For each fine vertex, the time at the nearest coarse one, by a way through open cells."""
    cells = np.delete(medium.mesh.cells, np.union1d(closed, medium.blocked), axis=0)
    known = np.isfinite(times)
    nearest = Graph.of(medium.mesh.points, cells).nearest(mesh.vertices[known])[1]
    return np.append(times[known], np.inf)[nearest]
