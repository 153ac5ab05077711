"""Weighted samples of what stays fixed over a life, each structure with its chances of having failed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array, effective_size
from surrel.emulation.predictors import Band
from surrel.estimators.importance import ImportanceDensity
from surrel.estimators.mixture import Mixture
from surrel.life.histories import COARSEST, LEVELS, Followed, Histories, Margins, Resolution, Structures
from surrel.life.plan import Plan
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import Event

# Of the importance density: the share for structures that fail, beside all; without evidence, and with.
_SHARE_OF_FAILURES = (0.9, 0.75)
# Weights are flattened until they are worth so many points, and 2 more for each dimension.
_POINTS_FOR_A_FIT = 24


@dataclass(frozen=True, eq=False)
class Sample:
    plan: Plan
    u: Array
    """The fixed coordinates."""
    structures: Structures
    prior: Array
    """Weights that sum to about 1, before the evidence."""
    seen: list[tuple[Array, Band]]
    """For each inspection, the points and the values that it would have met."""
    followed: Followed

    @cached_property
    def log_likelihoods(self) -> Array:
        rows = [
            each.log_likelihood(band.mid)
            for (each, _), (_, band) in zip(self.plan.evidence, self.seen, strict=True)
        ]
        return np.reshape(rows, (len(rows), len(self.prior)))

    @cached_property
    def weights(self) -> Array:
        """After the evidence, unless no structure could have given it."""
        weights = self.prior * np.exp(self.log_likelihoods.sum(axis=0))
        return weights if weights.sum() > 1e-250 else self.prior

    def alive(self, level: int = 0) -> Array:
        """By `Plan.row_of` and structure."""
        return np.vstack([np.ones(len(self.prior)), self.followed.alive[level]])

    def sums(self, alive: Array | None = None) -> Array:
        """The whole weight, and then that which has failed by each age."""
        alive = self.followed.alive[0] if alive is None else alive
        return np.r_[self.weights.sum(), (1 - alive) @ self.weights]

    def pf(self, sums: Array, periods: Array | None = None) -> Array:
        """Of each period, from such sums on the last axis."""
        begins, ends = self.plan.row_of(self.plan.periods if periods is None else periods)
        whole, failed = sums[..., :1], np.where(np.arange(sums.shape[-1]), sums, 0)
        # Without evidence the whole is known to be 1, which is the better figure while few fail.
        whole = whole if self.plan.evidence else np.where(failed[..., -1:] < whole / 2, 1.0, whole)
        standing = np.maximum(whole - failed[..., begins], 1e-14 * whole + 1e-300)
        return np.clip((failed[..., ends] - failed[..., begins]) / standing, 0, 1)

    def influences(self, periods: Array | None = None, level: int = 0) -> tuple[Array, Array]:
        """By period and structure: its chance to fail then, and to stand before, over all that do."""
        alive, (begins, ends) = (
            self.alive(level),
            self.plan.row_of(self.plan.periods if periods is None else periods),
        )
        standing = (alive @ self.weights)[begins, None].clip(1e-300)
        return np.maximum(alive[begins] - alive[ends], 0) / standing, alive[begins] / standing

    def better_density(self, before: Mixture, floors: Array | None = None) -> tuple[Mixture, bool]:
        """One that serves every period alike, and all that may fail; and whether the last one already did."""
        worth = np.zeros(len(self.prior))
        for level in range(min(len(self.followed.alive), 2)):
            failing = self.influences(level=level)[0]
            pf = failing @ self.weights
            scales = np.maximum(pf, self.plan.floors(pf) if floors is None else floors)
            worth += (failing / scales.clip(1e-300)[:, None]).max(axis=0)
        with np.errstate(divide="ignore"):
            favoured = np.log(self.prior) + self.log_likelihoods.sum(axis=0)
            to_fail = favoured + np.log(worth)
            favoured += np.log(self.alive()[self.plan.row_of(self.plan.stood)])
        (failures, is_fit), (others, is_also_fit) = (
            self._around(each, before) for each in (to_fail, favoured)
        )
        share = _SHARE_OF_FAILURES[bool(self.plan.evidence)]
        core = Mixture.blend((share, failures), (1 - share, others))
        return core, is_fit and is_also_fit

    def _around(self, log_weights: Array, before: Mixture) -> tuple[Mixture, bool]:
        if not (rows := np.isfinite(log_weights)).any():
            return before, True
        log_weights = log_weights[rows] - log_weights[rows].max()
        needed = min(_POINTS_FOR_A_FIT + 2 * self.u.shape[1], len(self.u) / 4)
        power = next(
            (p for p in np.geomspace(1, 1e-6, 40) if effective_size(np.exp(p * log_weights)) >= needed), 0
        )
        weights = np.exp(power * log_weights)
        return Mixture.around(self.u[rows][weights > 1e-9], weights[weights > 1e-9]), power == 1


@dataclass(frozen=True)
class Sampler:
    plan: Plan
    evaluator: ProbabilityEvaluator
    theta: Array
    resolution: Resolution = COARSEST

    @property
    def event(self) -> Event:
        return Event(self.plan.space, self.theta, branch=self.plan.branch)

    @property
    def histories(self) -> Histories:
        return Histories(self.plan.problem.map, self.plan.ages, self.plan.is_ageing, self.resolution)

    @property
    def dimension(self) -> int:
        return max(len(self.plan.fixed), 1)

    def draw(self, core: Mixture, number: int, size: int, with_band: bool = False, known: int = 0) -> Sample:
        """A batch of this size, without the points that are `known` from a smaller one."""
        plan, predictor, d = self.plan, self.evaluator.predictor, self.dimension
        loads = [column for column, _ in plan.timeline.load_scores]
        grids = max(len(loads), 1)
        batch = self.evaluator.random.batch(number, size, d + grids + len(loads) * len(plan.evidence))
        chooser, normal = (part[known:] for part in batch)
        u, weights = ImportanceDensity(core, 1.0).defensive().draw(chooser, normal[:, :d])
        weights = weights if len(plan.fixed) else np.ones(len(u))
        shifts, *at_inspections = np.split(
            normal[:, d:], grids + len(loads) * np.arange(len(plan.evidence)), axis=1
        )
        whole = np.zeros((len(u), plan.space.dimension))
        whole[:, plan.fixed] = u[:, : len(plan.fixed)]
        theta = np.broadcast_to(plan.space.parameters(whole, self.theta), (len(u), len(self.theta)))
        structures, seen = Structures(whole[:, : plan.problem.map.z_size], theta, ndtr(shifts)), []
        for (_, gauge), scores in zip(plan.evidence, at_inspections, strict=True):
            seen.append(gauge.read(predictor, structures.with_loads(plan.timeline, scores), theta))
        followed = self.histories.follow(structures, self._margins(with_band), with_band)
        return Sample(
            plan, u, structures, weights * plan.space.correction(whole, self.theta) / len(u), seen, followed
        )

    def refined(self, axis: str) -> "Sampler":
        return replace(
            self, resolution=self.resolution._replace(**{axis: 2 * getattr(self.resolution, axis)})
        )

    def _margins(self, with_band: bool) -> Margins:
        """With the band, the `LEVELS` are followed by the worst and the best that crashes allow."""
        event, predictor = self.event, self.evaluator.predictor.only(None)
        is_plain = predictor.is_cheap and not predictor.crashed_runs

        def margins(x: Array) -> Array:
            if is_plain and not with_band:
                return event.values_at(predictor, x)[None].clip(-1e100, 1e100)
            found = event.classified(predictor, x, event.band(predictor, x))
            rows = [found.mid.clip(-1e100, 1e100)]
            if with_band:
                down, up = (end.clip(-1e100, 1e100) - rows[0] for end in (found.low, found.high))
                rows += [rows[0] + abs(level) / 2 * (down if level > 0 else up) for level in LEVELS[1:]]
            if with_band and not is_plain:
                size = np.abs(found.mid) + 1e-100
                rows += [
                    np.where(found.may_occur, -size, found.mid),
                    np.where(found.may_not_occur, size, found.mid),
                ]
            return np.nan_to_num(rows, nan=-np.inf).clip(-1e100, 1e100)

        return margins
