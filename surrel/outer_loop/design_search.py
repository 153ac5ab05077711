"""The cheapest design whose greatest pf meets each target, numerical error included.

It is a sequence of deterministic optimisations. Each requirement is stood in for by a few points u near its
limit state. Moved through T(z, θ) to another design, they tell how its margin changes, with no new sampling.
The points are then found anew at the design that this suggests. The last word has a sampled estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri

from surrel.arrays import Array, Function
from surrel.emulation.predictors import SurrogatePredictor
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.form import normal_hazard
from surrel.estimators.random_numbers import FirstBatch, Stream
from surrel.estimators.subset import subset_sample
from surrel.inputs.space import Space
from surrel.outer_loop.bounds import BoundOptimiser, Box
from surrel.outer_loop.objective import Objective
from surrel.probability.estimates import Estimate, Quantity, WeightedSamples
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import UPPER, Event

# Steps on quantiles of g, which reach any design, and then on estimates of pf, which are accurate.
_ROUGH_STEPS, _FINE_STEPS = 6, 12
# In shares of each variable's range: a rough step that ends the first stage, and a fine one the second.
_ROUGH_STEP, _FINE_STEP = 0.02, 3e-4
# Points for each level of the subset simulation that finds a quantile, and those that stand for it.
_QUANTILE_POINTS, _KEPT_POINTS = 512, 32
# Designs and values of θ that are tried before a local search.
_TRIED_DESIGNS, _TRIED_THETAS = 128, 24
# Within this factor of its target, an estimate of pf says more than a quantile does.
_NEAR_THE_TARGET = 30
# Each estimate scatters, so a design aims this share of `tol` below its target, and more after each miss. It
# is cheap enough within the second share.
_SLACK, _CHEAP_ENOUGH = 0.2, 0.8
# A requirement whose interval ends below this share of its target decides nothing, and needs no accuracy.
_CLEAR_OF_THE_TARGET = 0.8
# The step of differences in the unit cube of designs; and the shortfall, in standard deviations, that counts
# as none.
_DIFFERENCE, _MET = 1e-4, 1e-4
# A line is cut so often into so many parts, which finds a point to a millionth of it in few calls.
_ZOOMS, _PARTS = 4, 32


@dataclass(frozen=True)
class Requirement:
    label: str
    target: float
    branch: int | None
    """Of the problem's limit state, if there are several requirements."""


@dataclass(frozen=True, eq=False)
class Margin:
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
    margins: list[Margin]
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
            thetas = [self._worst(margin, unit) for margin in start.margins]
        else:
            unit, thetas = self._rough_design()
        slack, reach, last_step, is_thorough = _SLACK, 1.0, np.zeros(len(unit)), not self._has_sets
        best: Found | None = None
        latest: Found | None = None
        for steps_left in reversed(range(_FINE_STEPS)):
            is_thorough = is_thorough or steps_left < _FINE_STEPS // 2
            latest = self._judged(unit, thetas, latest, slack, is_thorough)
            if is_thorough and latest.meets and (best is None or latest.cost < best.cost):
                best = latest
            thetas = [self._worst(margin, unit) for margin in latest.margins]
            step = self._optimum(latest.margins, thetas, unit, reach) - unit
            saving = self.objective.saving(unit, unit + step)
            is_near = latest.meets and (saving < 1e-4 or self._is_tight(latest, slack, saving))
            if is_near or (np.abs(step).max() < _FINE_STEP and min(m.known for m in latest.margins) < -1):
                if is_thorough or self._is_too_uncertain(latest):
                    break
                is_thorough = True
                continue
            if not latest.meets and np.abs(step).max() < _ROUGH_STEP:
                slack += _SLACK / 2
            if step @ last_step < 0:
                reach = max(np.abs(step).max() / 2, 10 * _FINE_STEP)
            unit, last_step = unit + step, step
        assert latest
        return best or latest

    def _is_too_uncertain(self, found: Found) -> bool:
        """Then more runs come first, and a thorough search for the worst θ would be wasted."""
        return any(q.probability.error > self.most_error for q in self.deciding(found))

    def deciding(self, found: Found) -> list[Quantity]:
        """Those that are not clear of their targets, or else the one that is nearest to it."""
        shares = [
            q.probability.interval[1] / r.target
            for q, r in zip(found.quantities, self.requirements, strict=True)
        ]
        return [q for q, share in zip(found.quantities, shares, strict=True) if share > _CLEAR_OF_THE_TARGET]

    def _is_tight(self, found: Found, slack: float, saving: float) -> bool:
        """Whether a target is all but reached, and hardly anything is left to save."""
        tol = self.evaluator.settings.tol
        room = min(margin.known * normal_hazard(margin.beta) for margin in found.margins)
        return room + slack * tol < (_CHEAP_ENOUGH + slack - _SLACK) * tol and saving < tol / 50

    def _rough_design(self) -> tuple[Array, list[Array]]:
        unit = self.objective.start
        thetas = [np.clip(self.space.inputs.parameters.nominal(), *self.box)] * len(self.requirements)
        for _ in range(_ROUGH_STEPS):
            margins = [
                self._by_quantile(self._event(r, theta, unit), r.target)
                for r, theta in zip(self.requirements, thetas, strict=True)
            ]
            if self.objective.needs_a_direction:
                self.objective = self.objective.towards_failure(
                    self._margins_at(margins, thetas, np.array([[0.0], [1.0]]))
                )
            earlier, thetas = unit, [self._worst(margin, unit) for margin in margins]
            unit = self._optimum(margins, thetas, unit, everywhere=True)
            if np.abs(unit - earlier).max() < _ROUGH_STEP:
                break
        return unit, thetas

    def _event(self, requirement: Requirement, theta: Array, unit: Array) -> Event:
        bound = UPPER if self.space.inputs.free else 0
        return Event(self.space, self.objective.placed(theta, unit), bound, branch=requirement.branch)

    def _values(self, event: Event, u: Array, theta: Array | None = None) -> Array:
        return np.clip(event.values(self.evaluator.predictor, u, theta), -1e100, 1e100)

    def _by_quantile(self, event: Event, target: float) -> Margin:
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
        return Margin(event, u[rows], g[rows], normal_hazard(beta) / std, beta, quantile / std)

    def _judged(
        self, unit: Array, thetas: list[Array], earlier: Found | None, slack: float, is_thorough: bool
    ) -> Found:
        quantities, margins, meets = [], [], True
        for place, (requirement, theta) in enumerate(zip(self.requirements, thetas, strict=True)):
            near = earlier.quantities[place].contributing_estimates[0] if earlier else None
            quantity = self._greatest_pf(
                requirement, self._event(requirement, theta, unit), near, is_thorough
            )
            estimate, pf = quantity.contributing_estimates[0], quantity.probability
            raised = min(pf.interval[1], (1 + self.most_error) * max(pf.value, 1e-300))
            meets = meets and raised <= requirement.target
            quantities.append(quantity)
            if 1 / _NEAR_THE_TARGET < pf.value / requirement.target < _NEAR_THE_TARGET and pf.value < 0.9:
                aim = requirement.target * pf.value / raised / (1 + slack * self.evaluator.settings.tol)
                beta, u = float(-ndtri(pf.value)), estimate.boundary.u[::2]
                here = self._values(estimate.event, u)
                margins.append(
                    Margin(estimate.event, u, here, estimate.boundary.hazard, beta, beta + ndtri(aim))
                )
            else:
                margin = self._by_quantile(estimate.event, requirement.target)
                is_missed = raised > requirement.target
                margins.append(replace(margin, known=min(margin.known, -1)) if is_missed else margin)
        return Found(unit, self.objective.cost(unit[None])[0], quantities, margins, meets)

    def _greatest_pf(
        self, requirement: Requirement, event: Event, near: Estimate | None, is_thorough: bool
    ) -> Quantity:
        estimate = self.evaluator.estimate(event, near)
        if not (is_thorough and self._has_sets):
            return Quantity(requirement.label, estimate.probability, [estimate])
        lower, upper = (end.copy() for end in self.box)
        for end in (lower, upper):
            end[self.objective.indices] = event.theta[self.objective.indices]
        optimiser = BoundOptimiser(
            replace(self.evaluator, samples=None), self.space, branch=requirement.branch
        )
        return replace(optimiser.greatest((lower, upper), estimate, requirement.label), is_one_estimate=False)

    def _worst(self, margin: Margin, unit: Array) -> Array:
        """The θ at which the margin of this design is least."""
        lower, upper = (self.objective.placed(end, unit) for end in self.box)
        if not self._has_sets:
            return lower
        varying = upper > lower
        scattered = unit_starts(int(varying.sum()), _TRIED_THETAS)
        starts = np.zeros((len(scattered) + 1, len(lower)))
        starts[0, varying] = ((margin.event.theta - lower)[varying] / (upper - lower)[varying]).clip(0, 1)
        starts[1:, varying] = scattered

        def value(theta: Array) -> Array:
            return margin.of_values(self._values(margin.event, margin.u, theta[0][:, None]))[None]

        return minimise_in_boxes(value, lower[None], upper[None], starts, sweeps=3)[0][0]

    def _margins_at(self, margins: Sequence[Margin], thetas: Sequence[Array], units: Array) -> Array:
        """A row for each design, and a column for each requirement."""
        return np.column_stack(
            [
                margin.of_values(
                    self._values(margin.event, margin.u, self.objective.placed(theta, units)[:, None])
                )
                for margin, theta in zip(margins, thetas, strict=True)
            ]
        )

    def _optimum(
        self,
        margins: Sequence[Margin],
        thetas: Sequence[Array],
        unit: Array,
        reach: float = 1.0,
        everywhere: bool = False,
    ) -> Array:
        """The cheapest design within `reach` whose margins are at least 0; or else the safest."""
        objective, count = self.objective, len(margins)

        def table(units: Array) -> Array:
            """Columns: the cost, the margins, and the plain constraints. Far margins are drawn in."""
            return np.c_[
                objective.scaled_cost(units),
                np.arcsinh(self._margins_at(margins, thetas, units)),
                objective.slacks(units),
            ]

        def ranked(units: Array) -> Array:
            values = table(units)
            shortfalls = np.maximum(-values[:, 1:] - _MET, 0)
            return units[
                np.lexsort(
                    (values[:, 0], shortfalls[:, :count].max(axis=1), shortfalls[:, count:].sum(axis=1))
                )
            ]

        starts = [unit]
        if everywhere:
            starts.append(ranked(unit_starts(len(unit), _TRIED_DESIGNS))[0])
        ends = np.clip([unit - reach, unit + reach], 0, 1)
        found = [_constrained_minimum(table, start, ends, count, safest=False) for start in starts]
        # Where a margin is drawn in, its slope is slight, and the search overshoots and may not come back.
        for start, end in zip(starts, tuple(found), strict=True):
            if table(end[None])[0, 1:].min() < -_MET <= table(start[None])[0, 1:].min():
                edge = _last_admissible(table, start, end)
                found += [edge, _constrained_minimum(table, edge, ends, count, safest=False)]
        if table(best := ranked(np.array([*found, *starts]))[:1])[0, 1:].min() < -_MET:
            found.append(_constrained_minimum(table, best[0], ends, count, safest=True))
        return objective.admissible(ranked(np.array([*found, *starts]))[0], unit)

    def may_be_cheaper(self, found: Found) -> tuple[float, WeightedSamples]:
        """The saving that the surrogate's band may hide elsewhere, and the points that would tell."""
        predictor, objective = self.evaluator.predictor, self.objective
        assert isinstance(predictor, SurrogatePredictor)
        units = np.vstack([found.unit, unit_starts(len(found.unit), _TRIED_DESIGNS)])
        savings = np.array([objective.saving(found.unit, unit) if found.meets else 1.0 for unit in units])
        worth = (objective.slacks(units) >= 0).all(axis=1) & (savings > 0)
        worth[0] = True
        units, savings, hopes, doubts = units[worth], savings[worth], [], []
        for margin in found.margins:
            theta = objective.placed(margin.event.theta, units)[:, None]
            x = margin.event.physical(predictor, margin.u, theta)
            band = margin.event.own(predictor).band(x)
            mid, half = band.mid.reshape(len(units), -1), (band.high - band.mid).reshape(len(units), -1)
            # The error at the design itself is in its interval, and only what exceeds that is news.
            hopes.append(margin.of_values(mid + np.maximum(half - half[0], 0)))
            doubts.append((margin.of_values(mid), x.reshape(*mid.shape, -1), band.target.reshape(mid.shape)))
        is_open = (np.min(hopes, axis=0) >= 0) & (np.abs(units - found.unit).max(axis=1) > _ROUGH_STEP)
        if not is_open.any():
            return 0.0, WeightedSamples.none(self.space.inputs.x_size)
        best = int(np.where(is_open, savings + 1e-9 * np.min(hopes, axis=0), -np.inf).argmax())
        _, x, target = min(doubts, key=lambda doubt: doubt[0][best])
        return float(savings[best]), WeightedSamples(x[best], np.ones(x.shape[1]), target[best])


def _last_admissible(table: Function, inside: Array, outside: Array) -> Array:
    """On the line between them."""
    for _ in range(_ZOOMS):
        line = np.linspace(inside, outside, _PARTS + 1)
        first = max(int((table(line)[:, 1:].min(axis=1) < -_MET).argmax()), 1)
        inside, outside = line[first - 1], line[first]
    return inside


def _constrained_minimum(table: Function, start: Array, ends: Array, margins: int, safest: bool) -> Array:
    """Of the table's first column, with the others at least 0; if `safest`, of the worst shortfall."""
    size, known = len(start), dict[bytes, tuple[Array, Array]]()

    def at(point: Array) -> tuple[Array, Array]:
        """Values and slopes. A last coordinate is the shortfall that is allowed."""
        if (key := point.tobytes()) not in known:
            unit = np.clip(point[:size], 0, 1)
            steps = np.where(unit > 0.5, -_DIFFERENCE, _DIFFERENCE)
            rows = table(np.vstack([unit, unit + np.diag(steps)]))
            values, slopes = (
                rows[0],
                np.c_[((rows[1:] - rows[0]) / steps[:, None]).T, np.zeros(rows.shape[1])],
            )
            if safest:
                values[0], slopes[0] = 0, 0
                values[: 1 + margins] += point[-1]
                slopes[: 1 + margins, -1] = 1
            known[key] = values, slopes
        return known[key]

    found = minimize(
        lambda point: (at(point)[0][0], at(point)[1][0].copy()),
        np.r_[start, -table(start[None])[0, 1 : 1 + margins].min() if safest else 0],
        jac=True,
        method="SLSQP",
        bounds=[*ends.T, (None, None) if safest else (0, 1)],
        constraints={"type": "ineq", "fun": lambda p: at(p)[0][1:], "jac": lambda p: at(p)[1][1:]},
        options={"maxiter": 25, "ftol": 1e-6},
    )
    return np.clip(np.nan_to_num(found.x[:size]).round(10), *ends)
