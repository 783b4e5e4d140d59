"""How real lead fields differ from the given ones.

A moved electrode, a gain, a turned heart or a lung each change a field by something smooth across
the heart. Most of that is a mixture of the other leads' fields; the rest is near a polynomial.
"""

from itertools import combinations_with_replacement

import numpy as np

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.ecg.fields import HeartFields
from geasi_dolfinx.forward.ecg.model import LeadModel
from geasi_dolfinx.parameters.leads import LeadBlock
from geasi_dolfinx.priors.prior import Normal

_CHANGED_MODES = 12  # Weaker ones stay as they are.
# Of the strongest mode's size: the error from each other mode, and from each degree of polynomial.
_MIXED = 0.1
_BY_DEGREE = (0.1, 0.04, 0.02)
_WEAKER = 0.4  # A mode's error goes as this power of its size.
_SAMPLE = 5000  # Vertices.


def uncertain_leads(model: LeadModel) -> tuple[HeartFields, LeadBlock, Normal]:
    """The basis fields, and the unknowns that mix them."""
    points = model.tissue.layout.points[:, : model.tissue.layout.gdim]
    offsets = (points - points.mean(axis=0)) / points.std()
    terms = [
        term
        for degree in range(len(_BY_DEGREE))
        for term in combinations_with_replacement(range(points.shape[1]), degree + 1)
    ]
    monomials = np.column_stack([offsets[:, term].prod(axis=1) for term in terms])
    step = 1 + len(points) // _SAMPLE
    monomials -= monomials[::step].mean(axis=0)
    # Orthonormal over the heart, degree after degree, so that no axis of the frame is special.
    gram = np.cov(monomials[::step], rowvar=False)
    root = np.linalg.cholesky(gram + 1e-9 * np.diag(np.diag(gram)) + 1e-12 * np.eye(len(gram)))
    polynomials = monomials @ np.linalg.inv(root).T
    sizes = model.fields[::step].std(axis=0)
    relative = sizes / sizes[0]
    is_changed = np.arange(len(sizes)) < _CHANGED_MODES
    by_field = np.append(
        _MIXED * is_changed * relative ** (_WEAKER - 1), [_BY_DEGREE[len(t) - 1] for t in terms]
    )
    block = LeadBlock(len(sizes), np.outer(by_field, is_changed * relative**_WEAKER))
    values: Array = np.hstack([model.fields, sizes[0] * polynomials])
    basis = model.as_fields(tuple(map(str, range(values.shape[1]))), values)
    return basis, block, Normal(np.ones(block.size))
