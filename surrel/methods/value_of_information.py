"""What it is worth to know an input exactly, or to test it, before deciding on a repair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.emulation.predictors import Predictor
from surrel.errors import InputError
from surrel.inputs.over_time import Time
from surrel.inputs.sets.uncertain import is_number
from surrel.life import findings
from surrel.life.decisions import Appraiser, Look, Prospects, Worth
from surrel.life.gauges import Gauge, gauges_for
from surrel.life.inspections import Inspection, PlannedTest, label_of
from surrel.life.plan import checked_age
from surrel.life.prospects import AtOneInstant, OverALife
from surrel.methods.kinds import treatment
from surrel.methods.lifetime import assumptions, plan_of
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings
from surrel.outer_loop.envelope import Bound, Envelope
from surrel.probability.estimates import Computed, CurveEstimate, Probability, Quantity, WeightedSamples
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.events import LOWER, UPPER
from surrel.problem import Problem
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.information import ValueOfInformation

# A test with no time of its own is tried at so many ages.
_AGES = 10
# Tests are worth most where the decision hangs in the balance. That θ is sought in so many steps, until pf is
# within this share of `tol` of it.
_STEPS_TO_THE_BALANCE, _AT_THE_BALANCE = 5, 0.3


@dataclass(frozen=True)
class _Planned:
    name: str
    test: PlannedTest
    gauge: Gauge
    age: float | None


@dataclass(frozen=True)
class _Found:
    lower: Bound[Worth]
    upper: Bound[Worth]
    members: list[Worth]
    of_sets: dict[str, float]


@with_shared_options
def value_of_information(
    problem: Problem,
    failure_cost: float,
    repair_cost: float,
    tests: Mapping[str, PlannedTest] | None = None,
    *,
    survived: float | None = None,
    inspections: Sequence[Inspection] = (),
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> ValueOfInformation:
    """What it is worth to know each input exactly, and whether each planned test is worth its price.

    The decision is between a repair, which rules failure out, and doing nothing. A test is worth the expected
    cost that is saved by deciding after it. After another analysis this takes few runs, or none.

    Parameters
    ----------
    problem : Problem
        With sets, every figure is a range. With a `Time`, failure is at any age up to the end of the life.
    failure_cost : float
        What a failure would cost.
    repair_cost : float
        What the repair costs, in the same money. Neither is discounted.
    tests : dict, optional
        A `PlannedTest` for each name.
    survived : float, optional
        With a `Time`: the age that the structure has reached, at which the decision is made.
    inspections : list of Inspection, optional
        With a `Time`: what has been found on it so far.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    ValueOfInformation
        ``perfect[name]`` for each input and parameter, and ``tests[name]`` with its ``"value"``, ``"net"``
        and ``"changes_decision"``.

    References
    ----------
    Straub, Ehre and Papaioannou (2022), Decision-theoretic reliability sensitivity.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, "R - S")
    >>> cores = sr.PlannedTest("R", noise=5, count=3, cost=20)
    >>> result = sr.value_of_information(problem, 100_000, 1000, {"cores": cores})
    >>> round(result.perfect["R"], -2), result.tests["cores"]["net"] > 150
    (200.0, True)
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    notes, tests = (
        treatment(problem, ["interval"], over_a_life=True),
        _checked(failure_cost, repair_cost, tests),
    )
    source: Any = AtOneInstant
    if problem.map.timeline or survived is not None or inspections:
        plan = plan_of(problem, settings, survived, inspections, "value_of_information with evidence")
        watching, gauges = gauges_for(problem, [*(each for each, _ in plan.evidence), *tests.values()])
        time, age = plan.timeline.time, plan.timeline.age.name
        planned = [
            _Planned(name, test, gauge.at_age(age, at), at)
            for (name, test), gauge in zip(tests.items(), gauges[len(plan.evidence) :], strict=True)
            for at in _ages(name, test, time, plan.stood)
        ]
        ages = np.array([*(each.age for each in planned), time.end], dtype=float)
        plan = replace(plan, problem=watching, curves={"": (np.inf, ages)})
        source, notes = partial(OverALife, plan), notes + assumptions(plan, None)
    else:
        _refuse_what_needs_a_life(problem, settings, tests)
        watching, gauges = gauges_for(problem, [*tests.values()])
        planned = [
            _Planned(name, test, gauge, None)
            for (name, test), gauge in zip(tests.items(), gauges, strict=True)
        ]
    perfect, box = _perfect_looks(watching), problem.map.parameters.box()
    looks = [*perfect.values(), *(_look(each, row) for row, each in enumerate(planned, 1))]
    names = [*(f"knowing {name}" for name in perfect), *(each.name for each in planned)]

    def question(evaluator: ProbabilityEvaluator) -> Answer[_Found]:
        search = Envelope(
            Appraiser(evaluator, partial(source, evaluator), looks, failure_cost, repair_cost), box
        )
        of_sets = _at_the_balance(search, repair_cost / failure_cost) if evaluator.is_final else {}
        lower, upper = search.bound(LOWER), search.bound(UPPER)
        sides = {"": upper} if np.array_equal(*box) else {"lower ": lower, "upper ": upper}
        quantities = [q for side, bound in sides.items() for q in _quantities(side, bound, names)]
        pilot = upper.leaders[0].pilot
        quantities += [
            _of_the_gauge(each, evaluator.predictor, pilot) for each in planned if not each.gauge.exact
        ]
        return Answer(_Found(lower, upper, search.members, of_sets), quantities, notes, explained=[])

    outcome = refine(watching, settings, question)
    return _result(outcome.content, [*perfect], planned, (failure_cost, repair_cost), outcome.common)


def _checked(failure_cost: Any, repair_cost: Any, tests: Any) -> Mapping[str, PlannedTest]:
    for name, cost in (("failure_cost", failure_cost), ("repair_cost", repair_cost)):
        if not (is_number(cost) and 0 < cost < np.inf):
            raise InputError(f"{name} must be a number above 0; not {cost!r:.40}.")
    if repair_cost >= failure_cost:
        raise InputError(
            "repair_cost is no less than failure_cost, so a repair never pays, and no test could change "
            "that. Are the two swapped?"
        )
    tests = {} if tests is None else tests
    if not isinstance(tests, Mapping) or not all(isinstance(each, PlannedTest) for each in tests.values()):
        raise InputError('tests is a dict by name, such as {"cores": PlannedTest("log(R)", noise=0.1)}.')
    return tests


def _refuse_what_needs_a_life(problem: Problem, settings: Settings, tests: Mapping[str, PlannedTest]) -> None:
    if settings.uses_design_point:
        raise InputError("The worth of a test needs sampling, and not FORM or SORM. Use estimator='auto'.")
    if problem.map.free:
        raise InputError(
            f"'{problem.map.free[0].name}' is a free p-box, which gives a test's outcome no distribution. "
            "Give it one whose parameters are intervals."
        )
    for name in (name for name, test in tests.items() if test.time is not None):
        raise InputError(f"The test '{name}' has a time, but no input is a Time. Add one, or leave it out.")


def _ages(name: str, test: PlannedTest, time: Time, stood: float) -> list[float]:
    now = max(stood, time.start)
    if test.time is None:
        even = np.linspace(now, time.end, _AGES + 1)[:-1]
        return np.unique(np.maximum(even.round() if time.end - now >= _AGES else even, now)).tolist()
    ages = [checked_age(age, time, f"The time of the test '{name}'") for age in np.ravel(test.time).tolist()]
    if not ages or min(ages) < now:
        raise InputError(
            f"The test '{name}' needs times from age {now:g} on, which the structure has reached."
        )
    return sorted(set(ages))


def _perfect_looks(problem: Problem) -> dict[str, Look]:
    """One for each input that keeps its value, and for each parameter with a distribution."""
    inputs, looks = problem.map, dict[str, Look]()
    varying = set(inputs.timeline.names) if inputs.timeline else set()

    def of_input(name: str, predictor: Predictor, sample: Prospects) -> Array:
        x = inputs.physical(sample.z, sample.theta)[:, inputs.variables[name].x]
        return (
            x / inputs.pooled_sample[:, inputs.variables[name].x].std(axis=0).clip(1e-300)
            if x.shape[1] > 1
            else x[:, 0]
        )

    for name, variable in inputs.variables.items():
        is_a_set = variable.law is None and set(variable.parameter_indices) & set(inputs.parameters.sets)
        if not is_a_set and varying.isdisjoint(inputs.with_ancestors([name])):
            looks[name] = Look(partial(of_input, name))
    for index in inputs.parameters.with_prior:
        looks[inputs.parameters.names[index]] = Look(lambda _, sample, index=index: sample.theta[:, index])  # type: ignore[misc]
    return looks


def _look(planned: _Planned, row: int) -> Look:
    test, row = planned.test, 0 if planned.age is None else row
    if test.noise is None:
        return Look.through(planned.gauge, searches=test.count, row=row)
    return Look.through(planned.gauge, noise=test.noise / np.sqrt(test.count), row=row)


def _at_the_balance(search: Envelope[Worth], balance: float) -> dict[str, float]:
    """Add the θ at which pf just pays for the repair; and give what knowing each set could save.

    While the sets leave the decision open, the repair is made. Knowing one saves it if the others then allow
    that.
    """
    appraiser, parameters = search.estimator, search.estimator.evaluator.problem.map.parameters
    assert isinstance(appraiser, Appraiser)
    least, greatest = (pick(search.members, key=lambda each: each.values[0]) for pick in (min, max))
    savings = dict.fromkeys((parameters.names[index] for index in parameters.sets), 0.0)
    if not least.values[0] < balance < greatest.values[0]:
        return savings
    below, above = least, greatest
    for _ in range(_STEPS_TO_THE_BALANCE):
        logs = np.log(np.maximum([below.values[0], above.values[0]], 1e-6 * balance))
        found = search.join(
            below.theta + np.interp(np.log(balance), logs, [0, 1]) * (above.theta - below.theta)
        )
        if abs(found.values[0] / balance - 1) < _AT_THE_BALANCE * appraiser.evaluator.settings.tol:
            break
        below, above = (found, above) if found.values[0] < balance else (below, found)
    for index in parameters.sets:
        theta = np.where(np.arange(len(least.theta)) == index, least.theta, greatest.theta)
        if appraiser.source(theta, least.source, False).pf.computed.value < balance:
            savings[parameters.names[index]] = (
                appraiser.repair_cost - appraiser.failure_cost * least.values[0]
            )
    return savings


def _quantities(side: str, bound: Bound[Worth], names: list[str]) -> list[Quantity]:
    """pf, and the least certain worth. Runs narrow that as they do pf."""
    pf = bound.leaders[0].source.pf
    found = [replace(pf, name=f"{side}pf", computed=Probability(**vars(bound.computed[0])))]
    if names:
        worst = 1 + int(np.argmax([each.error for each in bound.computed[1:]]))
        pf, worth = bound.contenders[worst].source.pf, bound.computed[worst]
        factor = worth.surrogate_width() / (pf.computed.surrogate_width() or 1.0)
        found.append(replace(pf.amplified(factor), name=f"{side}worth of {names[worst - 1]}", computed=worth))
    return found


def _of_the_gauge(planned: _Planned, predictor: Predictor, pilot: Prospects) -> Quantity:
    """1, with the error of what a test would read, as a share of how much its readings scatter."""

    def error_of(later: Predictor) -> CurveEstimate:
        x, band = planned.gauge.read(later, pilot.z, pilot.theta)
        low, mid, high = (
            each.clip(0, 1) if planned.test.detection else each for each in (band.low, band.mid, band.high)
        )
        scatter = np.hypot(np.ptp(np.quantile(mid, [0.16, 0.84])) / 2, planned.test.noise or 0.5)
        # An error that is unrelated to the reading acts as further noise, and so by its square.
        shares = np.square(np.minimum((high - low) / 2 / scatter, 1))
        return CurveEstimate(
            float(shares.mean()),
            WeightedSamples.thinned(x, shares, band.blamed),
            later.error_correlation,
            error_of,
        )

    curve = error_of(predictor)
    name = f"what {label_of(planned.test.formula)} would be" + (
        "" if planned.age is None else f" at age {planned.age:g}"
    )
    return Quantity(name, Computed(1.0, (curve.error, 0.0)), [], curve=curve)


def _result(
    found: _Found,
    perfect: list[str],
    planned: list[_Planned],
    costs: tuple[float, float],
    common: dict[str, Any],
) -> ValueOfInformation:
    def figure(low: float, high: float) -> Any:
        return (float(low), float(high)) if found.of_sets else float(high)

    def entry(place: int, price: float = 0.0) -> dict[str, Any]:
        low, high = found.lower.computed[place], found.upper.computed[place]
        chances = [each.changes[place - 1] * (high.value > 0) for each in found.members]
        return {
            "value": figure(low.value, high.value),
            "interval": (low.interval[0], high.interval[1]),
            "net": figure(low.value - price, high.value - price),
            "changes_decision": figure(min(chances), max(chances)),
        }

    known = {name: entry(place) for place, name in enumerate(perfect, 1)}
    tests: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys(each.name for each in planned):
        own = [(place, each) for place, each in enumerate(planned, 1 + len(perfect)) if each.name == name]
        entries: list[dict[str, Any]] = [
            entry(place, each.test.cost) | {"time": each.age} for place, each in own
        ]
        tests[name] = max(entries, key=lambda each: np.sum(each["value"])) | {"cost": own[0][1].test.cost}
        tests[name]["by_time"] = entries if own[0][1].age is not None else []
    if curves := [each.source.curve for each in found.members if isinstance(each.source, OverALife)]:
        chances = np.array([findings.chances_of_the_evidence(curve.probe) for curve in curves])
        common = findings.in_view_of_the_evidence(common, curves, chances)
    low, high = (Probability(**vars(bound.computed[0])) for bound in (found.lower, found.upper))
    return ValueOfInformation(
        pf=figure(low.value, high.value),
        interval=(low.interval[0], high.interval[1]),
        failure_cost=costs[0],
        repair_cost=costs[1],
        perfect={name: each["value"] for name, each in known.items()}
        | {n: (0.0, s) for n, s in found.of_sets.items()},
        perfect_intervals={name: each["interval"] for name, each in known.items()},
        perfect_changes={name: each["changes_decision"] for name, each in known.items()},
        tests=tests,
        **common,
    )
