"""A posterior at some values: all that an optimizer sees."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from geasi_dolfinx.arrays import Array, block_diagonal
from geasi_dolfinx.forward.eikonal.start import Front
from geasi_dolfinx.forward.solution import Probes, Solution
from geasi_dolfinx.inference.posterior import Posterior, Values
from geasi_dolfinx.inference.sources.source import Source
from geasi_dolfinx.parallel import over_ranks
from geasi_dolfinx.parameters.block import HeartState, Rows, Tangent, Unknowns
from geasi_dolfinx.parameters.domain import as_parameters
from geasi_dolfinx.results.records import Iteration
from geasi_dolfinx.sites import Sites

type _RowCache = dict[tuple[Unknowns, Probes | None], Rows]


class BeatFit:
    """One beat of a trial, beside its measurements.

    Attributes:
        name: That of its source's unknowns.
        residual: That of each misfit in turn.
        explained: Each misfit's residual under its noise.
        trust: The probability that each residual is a good one.
        weights: The precision of each residual's independent error.
        rmse: The RMS of the trusted residuals; for several misfits, in units of their noise.
        rows: The derivatives of φ that have been asked for.
    """

    def __init__(
        self,
        posterior: Posterior,
        index: int,
        values: Values,
        hearts: list[HeartState],
        solved: tuple[Solution, _RowCache],
    ) -> None:
        self._posterior = posterior
        self._index = index
        self._values = values
        self._hearts = hearts
        self._columns: dict[str, Array] = {}
        self.solution, self.rows = solved
        self.misfits = posterior.beats[index].misfits
        self.source = posterior.beats[index].source
        self.name = self.source.name
        self.sites = self.source.sites(values[self.name])
        residuals = [misfit.residual(self.solution) for misfit in self.misfits]
        self._ends = np.cumsum([len(part) for part in residuals])[:-1]
        self.explained = [
            (misfit.fixed_noise or misfit.likely_noise(self.solution, part)).explain(part)
            for misfit, part in zip(self.misfits, residuals, strict=True)
        ]
        self.residual = np.concatenate(residuals)
        self.trust = np.concatenate([part.trust for part in self.explained])
        self.weights = np.concatenate([part.weights for part in self.explained])
        self.noise = self.explained[0].noise
        squares = (self.trust if len(residuals) == 1 else self.weights) @ self.residual**2
        self.rmse = float(np.sqrt(squares / max(self.trust.sum(), 1e-300)))

    @property
    def names(self) -> list[str]:
        """The free blocks that it depends on: its source, and then the heart's."""
        return [self.name, *(block.name for block, _ in self._posterior.free_heart)]

    def tangent(self, name: str) -> Tangent:
        """One block's effect on the solution."""
        posterior = self._posterior
        blocks = [*(block for block, _ in posterior.heart), self.source]
        place = [block.name for block in blocks].index(name)
        block = blocks[place]
        values = self._values[name]

        def moved(step: Array) -> Solution:
            changed = {**self._values, name: values + step.reshape(values.shape)}
            return posterior.solve(changed, self._index)

        def rows(probes: Probes | None) -> Rows:
            if (block, probes) not in self.rows:
                before = self._hearts[place]
                self.rows[block, probes] = block.rows(values, before, self.solution, probes)
            return self.rows[block, probes]

        return Tangent(rows, moved, values.size, name == self.name, name)

    def columns(self, name: str | None = None) -> Array:
        """The residual's derivatives in one block's unknowns; by default, in the sites."""
        name = name or self.name
        if name not in self._columns:
            parts = [misfit.jacobian(self.solution, self.tangent(name)) for misfit in self.misfits]
            self._columns[name] = np.vstack(parts)
        return self._columns[name]

    @property
    def jacobian(self) -> Array:
        """The residual's derivatives in the blocks of ``names``."""
        return np.hstack([self.columns(name) for name in self.names])

    @cached_property
    def system(self) -> tuple[Array, Array]:
        """What its measurements add to a trial's system."""
        jacobian = self.jacobian
        errors = np.concatenate([part.errors for part in self.explained])
        parts = zip(self.explained, np.split(jacobian, self._ends), strict=True)
        curvature = np.sum([explained.curvature(part) for explained, part in parts], axis=0)
        return curvature, jacobian.T @ (self.weights * errors)

    def loss_over(self, other: "BeatFit") -> Array:
        """How much more each row costs than in ``other``, under that one's noise."""
        parts = zip(
            self.explained, other.explained, np.split(self.residual, self._ends), strict=True
        )
        return np.concatenate(
            [
                (mine if mine.noise is theirs.noise else theirs.noise.explain(residual)).loss
                - theirs.loss
                for mine, theirs, residual in parts
            ]
        )

    def pulls(self) -> list[Array]:
        """For each misfit, half the gradient of its weighted squares in φ at its probes."""
        loads = np.split(self.weights * self.residual, self._ends)
        parts = zip(self.misfits, loads, strict=True)
        return [misfit.pull(self.solution, load) for misfit, load in parts]

    def shares(self) -> Array:
        """How much each residual depends on each site's onset."""
        width = self._posterior.domain.gdim + 1
        return np.abs(self.columns()[:, width - 1 :: width])

    def as_iteration(self, stage: str) -> Iteration:
        """This beat as a step of the history."""
        return Iteration(stage, self.sites, self.rmse, self.solution.speed)


class Trial:
    """A posterior evaluated at some values, and the steps that led there. Collective.

    A block of the heart that ``values`` lacks starts at zero. A beat that is the same as in the
    trial ``like`` is not solved again.

    Attributes:
        history: Each step has an entry for each beat in turn.
        hearts: The heart before each block has changed it, and last the one that was solved in.
        offset: How far the free unknowns lie from their priors' centres.
        cost: Twice the negative logarithm of the posterior's density, less a constant.
    """

    def __init__(
        self,
        posterior: Posterior,
        values: Values,
        history: tuple[Iteration, ...] = (),
        like: "Trial | None" = None,
    ) -> None:
        self.posterior = posterior
        self.history = history
        self.values = {beat.source.name: values[beat.source.name] for beat in posterior.beats}
        for block, _ in posterior.heart:
            self.values[block.name] = values.get(block.name, np.zeros((1, block.size)))
        self.hearts = posterior.hearts(self.values)
        self.beats = [
            BeatFit(posterior, index, self.values, self.hearts, solved)
            for index, solved in enumerate(self._solve(like))
        ]
        self.offset = np.concatenate(
            [prior.residual(self.values[block.name]) for block, prior in posterior.free]
        )
        self.prior_cost = (
            float(self.offset @ self.prior_precision @ self.offset) if self.offset.any() else 0.0
        )
        losses = (part.loss.sum() for beat in self.beats for part in beat.explained)
        self.cost = float(sum(losses)) + self.prior_cost

    @classmethod
    def at(cls, posterior: Posterior, *sites: Sites, values: Values | None = None) -> "Trial":
        """The trial with these sites, a set for each beat."""
        pairs = zip(posterior.beats, sites, strict=True)
        sources = {beat.source.name: as_parameters(own) for beat, own in pairs}
        return cls(posterior, {**(values or {}), **sources})

    def _solve(self, like: "Trial | None") -> list[tuple[Solution, _RowCache]]:
        posterior = self.posterior
        solved = {}
        if (
            like
            and like.hearts[-1] == self.hearts[-1]
            and like.posterior.tracer is posterior.tracer
        ):
            solved = {
                beat.name: (beat.solution, beat.rows)
                for beat in like.beats
                if beat.name in self.values and like.values[beat.name] is self.values[beat.name]
            }
        sources = [beat.source for beat in posterior.beats if beat.source.name not in solved]

        def solve(source: Source, front: Front | None = None) -> Solution:
            return source.solve(self.values[source.name], self.hearts[-1], posterior.tracer, front)

        fronts: Sequence[Front | None] = [None] * len(sources)
        if len(sources) > 1:
            fronts = self._side_by_side(lambda source: solve(source).front, sources)
        for source, front in zip(sources, fronts, strict=True):
            solved[source.name] = solve(source, front), {}
        return [solved[beat.source.name] for beat in posterior.beats]

    def _side_by_side[T, R](self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        if len(items) < 2:  # One beat shares its own work, such as geodesics, among the ranks.
            return [work(item) for item in items]
        return over_ranks(work, items, self.posterior.tissue.layout.comm)

    @property
    def beat(self) -> BeatFit:
        """The only beat."""
        (beat,) = self.beats
        return beat

    @property
    def sites(self) -> Sites:
        """The sites of the only beat."""
        return self.beat.sites

    @property
    def solution(self) -> Solution:
        """The wave of the only beat."""
        return self.beat.solution

    @property
    def rmse(self) -> float:
        """The root mean square of the beats' own."""
        return float(np.sqrt(np.mean([beat.rmse**2 for beat in self.beats])))

    @property
    def tissue_blocks(self) -> frozenset[str]:
        """The names of the blocks that change the tissue, and not only its speed."""
        steps = zip(self.posterior.heart, self.hearts, self.hearts[1:], strict=False)
        return frozenset(pair[0].name for pair, old, new in steps if new.tissue is not old.tissue)

    def solution_for(self, name: str) -> Solution:
        """The wave of the beat with this source; for a block of the heart, any beat's."""
        return next((beat for beat in self.beats if beat.name == name), self.beats[0]).solution

    @cached_property
    def prior_precision(self) -> Array:
        """The precision of all free unknowns."""
        free = self.posterior.free
        return block_diagonal([prior.precision(self.solution_for(b.name)) for b, prior in free])

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each free block's unknowns stand among all."""
        sizes = {block.name: self.values[block.name].size for block, _ in self.posterior.free}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

    def places(self, beat: BeatFit) -> Array:
        """Where the columns of a beat's Jacobian stand among all free unknowns."""
        return np.r_[*(self.slices[name] for name in beat.names)]

    @cached_property
    def system(self) -> tuple[Array, Array]:
        """Half the cost's Gauss-Newton matrix, and half its gradient."""
        curvature = self.prior_precision.copy()
        gradient = curvature @ self.offset
        parts = self._side_by_side(lambda beat: beat.system, self.beats)
        for beat, (own_curvature, own_gradient) in zip(self.beats, parts, strict=True):
            places = self.places(beat)
            curvature[np.ix_(places, places)] += own_curvature
            gradient[places] += own_gradient
        return curvature, gradient

    def cost_over(self, other: "Trial") -> tuple[float, list[Array]]:
        """How much more this costs than ``other``, under its noise: in all, and row by row."""
        pairs = zip(self.beats, other.beats, strict=True)
        by_row = [mine.loss_over(theirs) for mine, theirs in pairs]
        return float(sum(map(np.sum, by_row))) + self.prior_cost - other.prior_cost, by_row

    def changed(self, values: Values) -> "Trial":
        """A trial of the same posterior and history, with other values for some blocks."""
        return Trial(self.posterior, {**self.values, **values}, self.history, self)

    def moved(self, sites: Sites, beat: int = 0) -> "Trial":
        """A trial with other sites for one beat."""
        return self.changed({self.beats[beat].name: as_parameters(sites)})

    def under(self, posterior: Posterior) -> "Trial":
        """A trial of the same values under another posterior."""
        return Trial(posterior, self.values, self.history, self)

    def without_inactive(self) -> "Trial":
        """A trial of the same waves, from their active sites alone."""
        used = {b.name: b.source.in_use(self.values[b.name], b.solution) for b in self.beats}
        fewer = {name: rows for name, rows in used.items() if rows is not self.values[name]}
        return self.changed(fewer) if fewer else self

    def as_iterations(self, stage: str) -> tuple[Iteration, ...]:
        """This trial as a step of the history."""
        return tuple(beat.as_iteration(stage) for beat in self.beats)
