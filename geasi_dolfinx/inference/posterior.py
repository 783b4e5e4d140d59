"""Blocks, priors and misfits together: all that an optimizer sees."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from geasi_dolfinx.arrays import Array
from geasi_dolfinx.forward.sensitivity.geodesics import Tracer
from geasi_dolfinx.forward.solution import Model, Probes, Solution
from geasi_dolfinx.forward.tissue import Tissue
from geasi_dolfinx.misfits.misfit import Misfit
from geasi_dolfinx.parameters.block import Block, Rows, Tangent
from geasi_dolfinx.parameters.domain import Domain, as_parameters, as_sites
from geasi_dolfinx.parameters.sites import SiteBlock
from geasi_dolfinx.priors.prior import Prior
from geasi_dolfinx.priors.sites import Anywhere
from geasi_dolfinx.results.outcome import Iteration
from geasi_dolfinx.sites import Sites

type Values = Mapping[str, Array]  # The unknowns, by their block's name.
type _Solved = tuple[list[Model], Solution, dict[tuple[str, Probes | None], Rows]]
SITES = SiteBlock.name


@dataclass(frozen=True, eq=False)
class Posterior:
    """What is minimised, and over what.

    Attributes:
        tissue: The given one, which the blocks change in turn.
        unknowns: Each block with its prior. The sites come first.
        held: The names of blocks that keep their values.
        tracer: Gives the sites' derivatives, in place of the upwind sweep.
    """

    tissue: Tissue
    domain: Domain
    misfits: tuple[Misfit, ...]
    unknowns: tuple[tuple[Block, Prior], ...]
    held: frozenset[str] = frozenset()
    tracer: Tracer | None = None

    @classmethod
    def of_sites(
        cls, tissue: Tissue, domain: Domain, misfit: Misfit, tracer: Tracer | None = None
    ) -> "Posterior":
        """Sites anywhere in the domain, in the given tissue."""
        return cls(
            tissue, domain, (misfit,), ((SiteBlock(domain), Anywhere(domain)),), tracer=tracer
        )

    def with_block(self, block: Block, prior: Prior) -> "Posterior":
        """With further unknowns, or with another prior on some."""
        by_name = {pair[0].name: pair for pair in (*self.unknowns, (block, prior))}
        return replace(self, unknowns=tuple(by_name.values()))

    def with_misfits(self, *misfits: Misfit) -> "Posterior":
        """The same unknowns, for other measurements."""
        return replace(self, misfits=misfits)

    def sites_only(self) -> "Posterior":
        """With everything but the sites held."""
        return replace(self, held=frozenset(block.name for block, _ in self.unknowns[1:]))

    @property
    def free(self) -> list[tuple[Block, Prior]]:
        """The blocks that are fitted, with their priors."""
        return [pair for pair in self.unknowns if pair[0].name not in self.held]

    def prior_of(self, name: str) -> Prior:
        """That of the block of this name."""
        return next(prior for block, prior in self.unknowns if block.name == name)

    def has(self, name: str) -> bool:
        """Whether there is a block of this name."""
        return any(block.name == name for block, _ in self.unknowns)

    def at(
        self, sites: Sites, values: Values | None = None, history: tuple[Iteration, ...] = ()
    ) -> "Trial":
        """The trial at these sites. The other blocks take their unknowns from ``values``."""
        return Trial(self, {**(values or {}), SITES: as_parameters(sites)}, history)

    def models(self, values: Values) -> list[Model]:
        """The model before each block has changed it, and last the one to solve."""
        models = [Model(self.tissue, as_sites(values[SITES]))]
        for block, _ in self.unknowns:
            models.append(block.apply(values[block.name], models[-1]))
        return models


class Trial:
    """A posterior evaluated at some values, and the steps that led there.

    Attributes:
        residual: That of each misfit in turn.
        explained: Each misfit's residual under its noise.
        trust: The probability that each residual is a good one.
        weights: The precision of each residual's independent error.
        offset: How far the free unknowns lie from their priors' centres.
        cost: Twice the negative logarithm of the posterior's density, less a constant.
        rmse: The RMS of the trusted residuals; for several misfits, in units of their noise.
    """

    def __init__(
        self,
        posterior: Posterior,
        values: Values,
        history: tuple[Iteration, ...] = (),
        solved: _Solved | None = None,
    ) -> None:
        self.posterior, self.history = posterior, history
        self.values = {block.name: values[block.name] for block, _ in posterior.unknowns}
        self._models = solved[0] if solved else posterior.models(values)
        self.solution = solved[1] if solved else Solution(self._models[-1], posterior.tracer)
        self._rows = solved[2] if solved else {}
        self.sites, self._columns = self._models[-1].sites, dict[str, Array]()
        residuals = [misfit.residual(self.solution) for misfit in posterior.misfits]
        self.explained = [
            (misfit.fixed_noise or misfit.likely_noise(self.solution, part)).explain(part)
            for misfit, part in zip(posterior.misfits, residuals, strict=True)
        ]
        self._ends = np.cumsum([len(part) for part in residuals])[:-1]
        self.residual = np.concatenate(residuals)
        self.trust = np.concatenate([part.trust for part in self.explained])
        self.weights = np.concatenate([part.weights for part in self.explained])
        self.noise = self.explained[0].noise
        self.offset = np.concatenate(
            [prior.residual(values[block.name]) for block, prior in posterior.free]
        )
        self.prior_cost = (
            float(self.offset @ self.prior_precision @ self.offset) if self.offset.any() else 0.0
        )
        self.cost = float(sum(part.loss.sum() for part in self.explained)) + self.prior_cost
        squares = (self.trust if len(residuals) == 1 else self.weights) @ self.residual**2
        self.rmse = float(np.sqrt(squares / self.trust.sum()))

    @cached_property
    def prior_precision(self) -> Array:
        """The precision of all free unknowns."""
        return block_diag(*(prior.precision(self.solution) for _, prior in self.posterior.free))

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each free block's unknowns stand among all."""
        sizes = {block.name: self.values[block.name].size for block, _ in self.posterior.free}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

    def tangent(self, name: str) -> Tangent:
        """One block's effect on the solution."""
        place = [block.name for block, _ in self.posterior.unknowns].index(name)
        block, values = self.posterior.unknowns[place][0], self.values[name]

        def moved(step: Array) -> Solution:
            models = self.posterior.models(
                {**self.values, name: values + step.reshape(values.shape)}
            )
            return Solution(models[-1], self.posterior.tracer)

        def rows(probes: Probes | None) -> Rows:
            if (name, probes) not in self._rows:
                self._rows[name, probes] = block.rows(
                    values, self._models[place], self.solution, probes
                )
            return self._rows[name, probes]

        return Tangent(rows, moved, values.size, name == SITES)

    def columns(self, name: str = SITES) -> Array:
        """The residual's derivatives in one block's unknowns."""
        if name not in self._columns:
            parts = [
                misfit.jacobian(self.solution, self.tangent(name))
                for misfit in self.posterior.misfits
            ]
            self._columns[name] = np.vstack(parts)
        return self._columns[name]

    @property
    def jacobian(self) -> Array:
        """The residual's derivatives in all free unknowns."""
        return np.hstack([self.columns(name) for name in self.slices])

    @cached_property
    def system(self) -> tuple[Array, Array]:
        """Half the cost's Gauss-Newton matrix, and half its gradient."""
        jacobian, precision = self.jacobian, self.prior_precision
        errors = np.concatenate([part.errors for part in self.explained])
        gradient = jacobian.T @ (self.weights * errors) + precision @ self.offset
        parts = zip(self.explained, np.split(jacobian, self._ends), strict=True)
        return sum((explained.curvature(part) for explained, part in parts), precision), gradient

    def cost_over(self, other: "Trial") -> tuple[float, Array]:
        """How much more this costs than ``other``, under its noise: in all, and row by row."""
        parts = zip(
            self.explained, other.explained, np.split(self.residual, self._ends), strict=True
        )
        by_row = np.concatenate(
            [
                (mine if mine.noise is theirs.noise else theirs.noise.explain(residual)).loss
                - theirs.loss
                for mine, theirs, residual in parts
            ]
        )
        return float(by_row.sum()) + self.prior_cost - other.prior_cost, by_row

    def pulls(self, load: Array) -> list[Array]:
        """For each misfit, the gradient of ``load · residual`` in φ at its probes."""
        parts = zip(self.posterior.misfits, np.split(load, self._ends), strict=True)
        return [misfit.pull(self.solution, part) for misfit, part in parts]

    def vertex_pull(self) -> Array:
        """Half the cost's gradient in the time at each vertex."""
        total = np.zeros(len(self.solution.times))
        for misfit, pull in zip(
            self.posterior.misfits, self.pulls(self.weights * self.residual), strict=True
        ):
            if misfit.probes is None:
                total += pull
            else:
                total[misfit.probes.vertices] += misfit.probes.weights.T @ pull
        return total

    def shares(self) -> Array:
        """How much each residual depends on each site's onset."""
        width = self.posterior.domain.gdim + 1
        return np.abs(self.columns()[:, width - 1 :: width])

    def changed(self, values: Values) -> "Trial":
        """The same posterior and history, with other values for some blocks."""
        return Trial(self.posterior, {**self.values, **values}, self.history)

    def moved(self, sites: Sites) -> "Trial":
        """The same at other sites."""
        return self.changed({SITES: as_parameters(sites)})

    def under(self, posterior: Posterior) -> "Trial":
        """The same values under another posterior. If it has the same blocks, nothing is solved."""
        mine = self.posterior
        if posterior.tracer is not mine.tracer or [b for b, _ in posterior.unknowns] != [
            b for b, _ in mine.unknowns
        ]:
            return Trial(posterior, self.values, self.history)
        return Trial(
            posterior, self.values, self.history, (self._models, self.solution, self._rows)
        )

    def without_inactive(self) -> "Trial":
        """The same wave from its active sites alone."""
        return self if self.solution.active.all() else self.moved(self.sites[self.solution.active])

    def as_iteration(self, stage: str) -> Iteration:
        """This trial as a step of the history."""
        return Iteration(stage, self.sites, self.rmse, self.solution.speed)
