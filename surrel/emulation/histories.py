"""A run that returns its whole history over a life, as several runs at one age each."""

from dataclasses import replace

import numpy as np

from surrel.arrays import Array
from surrel.errors import SolverError
from surrel.models.run import Purpose, Run
from surrel.problem import Problem

# More ages of one run add little that its neighbours do not, and make the surrogate slow.
_AGES = 4
# Multiples of this spread evenly, however many there are.
_GOLDEN = (np.sqrt(5) - 1) / 2
# The ages reach this share of the life beyond its ends, so that some runs are read at the very ends.
_OVERHANG = 0.05


def rows_for_each_run(problem: Problem) -> int:
    return 1 if problem.history_ages is None else _AGES


def at_several_ages(problem: Problem, runs: list[tuple[Run, Array]]) -> list[tuple[Run, Array]]:
    """Each where it first fails, or comes nearest to it, and at ages that differ from run to run."""
    if not problem.map.timeline or (ages := problem.history_ages) is None:
        return runs
    time, column, found = problem.map.timeline.time, problem.map.timeline.age.x.start, []
    steps = np.unique(np.r_[time.start, ages.clip(time.start, time.end)])

    def read(run: Run, point: Array, at: Array) -> tuple[dict[str, Array], Array]:
        x = np.tile(point, (len(at), 1))
        x[:, column] = at
        whole = {name: np.broadcast_to(y, (len(at), *y.shape)) for name, y in run.arrays.items()}
        return dict(problem.at_their_ages(whole, x)), x

    for number, (run, point) in enumerate(runs):
        _check(problem, run, len(ages))
        responses, x = read(run, point, steps)
        critical = _critical_age(steps, problem.combine(problem.components(responses, x), x))
        shares = (np.arange(_AGES - 1) + number * _GOLDEN % 1) / (_AGES - 1) * (1 + 2 * _OVERHANG) - _OVERHANG
        others = time.start + (time.end - time.start) * shares.clip(0, 1)
        others = np.where(np.isclose(others, critical), (others + 3 * others[1]) / 4, others)
        responses, x = read(run, point, np.r_[critical, others])
        for row in range(_AGES):
            own = {name: y[row].tolist() for name, y in responses.items()}
            purpose = Purpose.DIRECT if row else run.purpose
            found.append((replace(run, responses=own, id=f"{run.id} {row}", purpose=purpose), x[row]))
    return found


def _check(problem: Problem, run: Run, steps: int) -> None:
    problem.check_responses(list(run.arrays))
    if not any(y.shape[:1] == (steps,) for y in run.arrays.values()):
        lengths = ", ".join(f"{name} has {y.size}" for name, y in run.arrays.items())
        raise SolverError(
            f"The Time has {steps} steps, but no response has so many values: {lengths}. Give it the ages "
            "of the model's history, which must be the same in every run. The runs are kept."
        )


def _critical_age(ages: Array, g: Array) -> float:
    if (g > 0).all() or g[0] <= 0:
        return float(ages[np.abs(g).argmin()])
    first = int((g <= 0).argmax())
    # A hair later, so that it counts as a failure, and not as a margin that was cut off at 0.
    share = min(g[first - 1] / (g[first - 1] - g[first]) + 1e-3, 1)
    return float(ages[first - 1] + share * (ages[first] - ages[first - 1]))
