"""The cheapest design whose greatest pf meets each target, numerical error included.

It is a sequence of deterministic optimisations. Each requirement is stood in for by a few points u near its
limit state. Moved through T(z, θ) to another design, they tell how its reserve changes, with no new sampling.
The points are then found anew at the design that this suggests. The last word has a sampled estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import logsumexp, ndtri

from surrel.arrays import Array, Function
from surrel.estimators.boxes import minimise_in_boxes, starts_in_box, unit_starts
from surrel.estimators.form import normal_hazard
from surrel.estimators.random_numbers import FirstBatch, Stream
from surrel.estimators.subset import subset_sample
from surrel.inputs.space import Space
from surrel.outer_loop.bounds import BoundOptimiser, Box
from surrel.outer_loop.objective import Objective
from surrel.probability.estimates import Estimate, Quantity, WeightedSamples
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import UPPER, Event

# Steps on estimates of pf. Half as many come first on quantiles of g, which are rough but reach any design.
_STEPS = 12
# In shares of each variable's range, a step that ends the first stage. Its square ends the second.
_ROUGH_STEP = 0.02
# Points for each level of the subset simulation that finds a quantile, and those that stand for it.
_QUANTILE_POINTS, _KEPT_POINTS = 512, 32
# Designs, or values of θ, that are tried before a local search.
_STARTS = 128
# Within this factor of its target, an estimate of pf says more than a quantile does.
_NEAR_THE_TARGET = 30
# Each estimate scatters, so a design aims this share of `tol` below its target, and more after each miss. A
# requirement that stays this share below its target decides nothing, and needs no accuracy.
_SLACK = 0.2
# The step of differences in the unit cube of designs, and the shortfall in β that counts as none.
_RESOLUTION = 1e-4


@dataclass(frozen=True)
class Requirement:
    label: str
    target: float
    branch: int | None
    """Of the problem's limit state, if there are several requirements."""


@dataclass(frozen=True, eq=False)
class Reserve:
    """β minus its target, as a function of θ. At the event's own θ it is `known`."""

    event: Event
    u: Array
    here: Array
    """g at `u`, for that θ."""
    hazard: float
    """The growth of log pf as g drops by 1."""
    beta: float
    known: float

    def of_values(self, g: Array) -> Array:
        """From rows of g at `u`. The points that come nearest to failure count most."""
        change = np.clip(-self.hazard * (g - self.here), -1e9, 1e9)
        return self.known - (logsumexp(change, axis=1) - np.log(len(self.u))) / normal_hazard(self.beta)


@dataclass(frozen=True)
class Found:
    unit: Array
    """The design, in shares of each range."""
    cost: float
    quantities: list[Quantity]
    """The greatest pf of each requirement."""
    reserves: list[Reserve]
    meets: bool
    """Whether each pf, with as much of its error as the search allows for, is within its target."""


class DesignSearch:
    """`box` has the sets over which pf must hold. An error of pf counts up to the share `most_error`."""

    def __init__(
        self,
        evaluator: ProbabilityEvaluator,
        objective: Objective,
        requirements: Sequence[Requirement],
        box: Box,
        most_error: float,
    ) -> None:
        self.evaluator, self.objective, self.requirements = evaluator, objective, requirements
        self.box, self.most_error, self.space = box, most_error, Space(evaluator.problem.map)
        self._has_sets = bool(np.delete(box[1] - box[0], objective.indices).any())

    def cheapest(self, start: Found | None = None) -> Found:
        """If no design meets the targets, the one that comes nearest."""
        if start:
            unit = start.unit
            thetas = [self._worst(reserve, unit) for reserve in start.reserves]
        else:
            unit, thetas = self.rough_design()
        slack, reach, last_step, is_thorough = _SLACK, 1.0, np.zeros(len(unit)), not self._has_sets
        best: Found | None = None
        latest: Found | None = None
        for steps_left in reversed(range(_STEPS)):
            is_thorough = is_thorough or steps_left < _STEPS // 2
            latest = self._judged(unit, thetas, latest, slack, is_thorough)
            if is_thorough and latest.meets and (best is None or latest.cost < best.cost):
                best = latest
            thetas = [self._worst(reserve, unit) for reserve in latest.reserves]
            step = self._optimum(latest.reserves, thetas, unit, reach) - unit
            saving = self.objective.saving(unit, unit + step)
            is_near = latest.meets and (saving < 1e-4 or self._is_tight(latest, saving))
            if is_near or (
                np.abs(step).max() < _ROUGH_STEP**2 and min(m.known for m in latest.reserves) < -1
            ):
                if is_thorough or self._is_too_uncertain(latest):
                    break
                is_thorough = True
                continue
            if not latest.meets and np.abs(step).max() < _ROUGH_STEP:
                slack += _SLACK / 2
            if step @ last_step < 0:
                reach = max(np.abs(step).max() / 2, 10 * _ROUGH_STEP**2)
            unit, last_step = unit + step, step
        assert latest
        return best or latest

    def only_design(self) -> Found:
        """If nothing is left to choose. The worst θ is sought with care only if the design may do."""
        unit, thetas = self.rough_design()
        found = self._judged(unit, thetas, None, 0, False)
        return self._judged(unit, thetas, found, 0, True) if found.meets and self._has_sets else found

    def _is_too_uncertain(self, found: Found) -> bool:
        """Then more runs come first, and a thorough search for the worst θ would be wasted."""
        return any(q.computed.error > self.most_error for q in self.deciding(found))

    def deciding(self, found: Found) -> list[Quantity]:
        """Those that are not clear of their targets, or else the one that is nearest to it."""
        shares = [
            q.computed.interval[1] / r.target
            for q, r in zip(found.quantities, self.requirements, strict=True)
        ]
        return [q for q, share in zip(found.quantities, shares, strict=True) if share > 1 - _SLACK]

    def _is_tight(self, found: Found, saving: float) -> bool:
        """Whether a target is all but reached, and hardly anything is left to save."""
        tol = self.evaluator.settings.tol
        room = min(reserve.known * normal_hazard(reserve.beta) for reserve in found.reserves)
        return room < (1 - 2 * _SLACK) * tol and saving < tol / 50

    def rough_design(self) -> tuple[Array, list[Array]]:
        unit = self.objective.start
        thetas = [np.clip(self.space.inputs.parameters.nominal(), *self.box)] * len(self.requirements)
        for _ in range(_STEPS // 2):
            reserves = [
                self._by_quantile(self._event(r, theta, unit), r.target)
                for r, theta in zip(self.requirements, thetas, strict=True)
            ]
            if self.objective.needs_a_direction:
                self.objective = self.objective.towards_failure(
                    self._reserves_at(reserves, thetas, np.array([[0.0], [1.0]]))
                )
            earlier, thetas = unit, [self._worst(reserve, unit) for reserve in reserves]
            unit = self._optimum(reserves, thetas, unit, everywhere=True)
            if np.abs(unit - earlier).max() < _ROUGH_STEP:
                break
        return unit, thetas

    def _event(self, requirement: Requirement, theta: Array, unit: Array) -> Event:
        bound = UPPER if self.space.inputs.free else 0
        return Event(self.space, self.objective.placed(theta, unit), bound, branch=requirement.branch)

    def _values(self, event: Event, u: Array, theta: Array | None = None) -> Array:
        return np.clip(event.values(self.evaluator.predictor, u, theta), -1e100, 1e100)

    def _by_quantile(self, event: Event, target: float) -> Reserve:
        """From the value that g stays below with the target's probability."""
        random, beta = self.evaluator.random, float(-ndtri(target))
        first = random.normal(FirstBatch.QUANTILES, _QUANTILE_POINTS, self.space.dimension)
        u, weights = subset_sample(
            lambda u: self._values(event, u), first, random.rng(Stream.QUANTILES), target
        )
        g = self._values(event, u)
        order = np.argsort(g)
        below = np.cumsum(weights[order])
        shares = target * np.geomspace(0.6, 1.6, _KEPT_POINTS)
        rows = order[np.minimum(np.searchsorted(below, shares), len(g) - 1)]
        # The scatter of g sets the scale: between this quantile and one that is a standard deviation nearer.
        quantile, nearer = np.interp(
            [beta, beta - 1], -ndtri(np.clip(below, 1e-300, 1 - 1e-9))[::-1], g[order][::-1]
        )
        std = nearer - quantile or 1e-6 * abs(quantile) or 1.0
        return Reserve(event, u[rows], g[rows], normal_hazard(beta) / std, beta, quantile / std)

    def _judged(
        self, unit: Array, thetas: list[Array], earlier: Found | None, slack: float, is_thorough: bool
    ) -> Found:
        quantities, reserves, meets = [], [], True
        for place, (requirement, theta) in enumerate(zip(self.requirements, thetas, strict=True)):
            near = earlier.quantities[place].contributing_estimates[0] if earlier else None
            quantity = self._greatest_pf(
                requirement, self._event(requirement, theta, unit), near, is_thorough
            )
            estimate, pf = quantity.contributing_estimates[0], quantity.computed
            raised = min(pf.interval[1], (1 + self.most_error) * max(pf.value, 1e-300))
            meets = meets and raised <= requirement.target
            quantities.append(quantity)
            if 1 / _NEAR_THE_TARGET < pf.value / requirement.target < _NEAR_THE_TARGET and pf.value < 0.9:
                aim = requirement.target * pf.value / raised / (1 + slack * self.evaluator.settings.tol)
                beta, u = float(-ndtri(pf.value)), estimate.boundary.u[::2]
                here = self._values(estimate.event, u)
                reserves.append(
                    Reserve(estimate.event, u, here, estimate.boundary.hazard, beta, beta + ndtri(aim))
                )
            else:
                reserve = self._by_quantile(estimate.event, requirement.target)
                is_missed = raised > requirement.target
                reserves.append(replace(reserve, known=min(reserve.known, -1)) if is_missed else reserve)
        return Found(unit, self.objective.cost(unit[None])[0], quantities, reserves, meets)

    def _greatest_pf(
        self, requirement: Requirement, event: Event, near: Estimate | None, is_thorough: bool
    ) -> Quantity:
        estimate = self.evaluator.estimate(event, near)
        if not (is_thorough and self._has_sets):
            return Quantity(requirement.label, estimate.probability, [estimate])
        optimiser = BoundOptimiser(
            replace(self.evaluator, samples=None), self.space, branch=requirement.branch
        )
        greatest = optimiser.greatest(self._box_at(event), estimate, requirement.label)
        return replace(greatest, is_one_estimate=False)

    def _box_at(self, event: Event) -> Box:
        """The sets, with the design of this event."""
        lower, upper = (end.copy() for end in self.box)
        for end in (lower, upper):
            end[self.objective.indices] = event.theta[self.objective.indices]
        return lower, upper

    def _worst(self, reserve: Reserve, unit: Array) -> Array:
        """The θ at which the reserve of this design is least."""
        lower, upper = (self.objective.placed(end, unit) for end in self.box)
        if not self._has_sets:
            return lower
        starts = starts_in_box(lower, upper, _STARTS // 4, reserve.event.theta)

        def value(theta: Array) -> Array:
            return reserve.of_values(self._values(reserve.event, reserve.u, theta[0][:, None]))[None]

        return minimise_in_boxes(value, lower[None], upper[None], starts, sweeps=3)[0][0]

    def _reserves_at(self, reserves: Sequence[Reserve], thetas: Sequence[Array], units: Array) -> Array:
        """A row for each design, and a column for each requirement."""
        return np.column_stack(
            [
                reserve.of_values(
                    self._values(reserve.event, reserve.u, self.objective.placed(theta, units)[:, None])
                )
                for reserve, theta in zip(reserves, thetas, strict=True)
            ]
        )

    def _optimum(
        self,
        reserves: Sequence[Reserve],
        thetas: Sequence[Array],
        unit: Array,
        reach: float = 1.0,
        everywhere: bool = False,
    ) -> Array:
        """The cheapest design within `reach` whose reserves are at least 0; or else the safest."""
        objective, count = self.objective, len(reserves)

        def table(units: Array) -> Array:
            """Columns: the cost, the reserves, and the plain constraints. Far reserves are drawn in."""
            return np.c_[
                objective.scaled_cost(units),
                np.arcsinh(self._reserves_at(reserves, thetas, units)),
                objective.slacks(units),
            ]

        def ranked(units: Array) -> Array:
            values = table(units)
            shortfalls = np.maximum(-values[:, 1:] - _RESOLUTION, 0)
            return units[
                np.lexsort(
                    (values[:, 0], shortfalls[:, :count].max(axis=1), shortfalls[:, count:].sum(axis=1))
                )
            ]

        starts = [unit]
        if everywhere:
            starts.append(ranked(unit_starts(len(unit), _STARTS))[0])
        ends = np.clip([unit - reach, unit + reach], 0, 1)
        found = [_constrained_minimum(table, start, ends, count, safest=False) for start in starts]
        # Where a reserve is drawn in, its slope is slight, and the search overshoots and may not come back.
        for start, end in zip(starts, tuple(found), strict=True):
            if table(end[None])[0, 1:].min() < -_RESOLUTION <= table(start[None])[0, 1:].min():
                edge = _last_admissible(table, start, end)
                found += [edge, _constrained_minimum(table, edge, ends, count, safest=False)]
        if table(best := ranked(np.array([*found, *starts]))[:1])[0, 1:].min() < -_RESOLUTION:
            found.append(_constrained_minimum(table, best[0], ends, count, safest=True))
        return objective.admissible(ranked(np.array([*found, *starts]))[0], unit)

    def may_be_cheaper(self, found: Found) -> tuple[float, WeightedSamples]:
        """The saving that the surrogate's band may hide elsewhere, and the points that would tell."""
        predictor, objective = self.evaluator.predictor, self.objective
        units = np.vstack([found.unit, unit_starts(len(found.unit), _STARTS)])
        savings = np.array([objective.saving(found.unit, unit) if found.meets else 1.0 for unit in units])
        worth = (objective.slacks(units) >= 0).all(axis=1) & (savings > 0)
        worth[0] = True
        units, savings, hopes, doubts = units[worth], savings[worth], [], []
        for reserve in found.reserves:
            theta = objective.placed(reserve.event.theta, units)[:, None]
            x = reserve.event.physical(predictor, reserve.u, theta)
            band = reserve.event.own(predictor).band(x)
            mid, half = band.mid.reshape(len(units), -1), (band.high - band.mid).reshape(len(units), -1)
            # The error at the design itself is in its interval, and only what exceeds that is news.
            hopes.append(reserve.of_values(mid + np.maximum(half - half[0], 0)))
            doubts.append((reserve.of_values(mid), x.reshape(*mid.shape, -1), band.blamed.reshape(mid.shape)))
        is_open = (np.min(hopes, axis=0) >= 0) & (np.abs(units - found.unit).max(axis=1) > _ROUGH_STEP)
        if not is_open.any():
            return 0.0, WeightedSamples.none(self.space.inputs.x_size)
        best = int(np.where(is_open, savings + 1e-9 * np.min(hopes, axis=0), -np.inf).argmax())
        _, x, blamed = min(doubts, key=lambda doubt: doubt[0][best])
        return float(savings[best]), WeightedSamples(x[best], np.ones(x.shape[1]), blamed[best])


def _last_admissible(table: Function, inside: Array, outside: Array) -> Array:
    """On the line between them."""

    def spare(share: float) -> float:
        return table((inside + share * (outside - inside))[None])[0, 1:].min() + _RESOLUTION

    share = brentq(spare, 0, 1, xtol=_RESOLUTION**2)
    return inside + max(share - _RESOLUTION / 10, 0) * (outside - inside)


def _constrained_minimum(table: Function, start: Array, ends: Array, reserves: int, safest: bool) -> Array:
    """Of the table's first column, with the others at least 0; if `safest`, of the worst shortfall."""
    size, known = len(start), dict[bytes, tuple[Array, Array]]()

    def at(point: Array) -> tuple[Array, Array]:
        """Values and slopes. A last coordinate is the shortfall that is allowed."""
        if (key := point.tobytes()) not in known:
            unit = np.clip(point[:size], 0, 1)
            steps = np.where(unit > 0.5, -_RESOLUTION, _RESOLUTION)
            rows = table(np.vstack([unit, unit + np.diag(steps)]))
            values, slopes = (
                rows[0],
                np.c_[((rows[1:] - rows[0]) / steps[:, None]).T, np.zeros(rows.shape[1])],
            )
            if safest:
                values[0], slopes[0] = 0, 0
                values[: 1 + reserves] += point[-1]
                slopes[: 1 + reserves, -1] = 1
            known[key] = values, slopes
        return known[key]

    found = minimize(
        lambda point: (at(point)[0][0], at(point)[1][0].copy()),
        np.r_[start, -table(start[None])[0, 1 : 1 + reserves].min() if safest else 0],
        jac=True,
        method="SLSQP",
        bounds=[*ends.T, (None, None) if safest else (0, 1)],
        constraints={"type": "ineq", "fun": lambda p: at(p)[0][1:], "jac": lambda p: at(p)[1][1:]},
        options={"maxiter": 25, "ftol": 1e-6},
    )
    return np.clip(np.nan_to_num(found.x[:size]).round(10), *ends)
