"""A saved result's surrogate, fitted again from the runs that it had."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from surrel.errors import InputError, StoreError
from surrel.models.run import Run
from surrel.options import SURROGATES
from surrel.problem import Problem
from surrel.refinement import records
from surrel.refinement.driver import loop_for
from surrel.refinement.steering import Start, steered
from surrel.results.base import Result

R = TypeVar("R", bound=Result)
# Another machine rounds otherwise, and the fit's search ends a little elsewhere.
_SAME_FIT = 1e-3


class _Reached(Exception):
    pass


def restore(result: R, problem: Problem | str | Path, *arguments: Any, **options: Any) -> R:
    """Give a saved result its surrogate back, so that `predict` works. It makes no run.

    The surrogate is fitted to the very runs that the result had, whatever the store has gained since.

    Parameters
    ----------
    result : Result
        From `load_results`, or unpickled.
    problem : Problem, str or Path
        That of the result, with its store; or its study file.
    *arguments, **options
        With a problem: what else its method was given, such as the name and the values of a `sweep`. Of the
        options that every method takes, only a `surrogate` that is an object is needed.

    Returns
    -------
    Result
        A copy, with the surrogate.

    Examples
    --------
    >>> import pickle, surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(3, 1)}, sr.Model(lambda R: R - 1, store="runs"))
    >>> saved = pickle.loads(pickle.dumps(sr.failure_probability(problem)))
    >>> sr.restore(saved, problem).predict({"R": [2, 4]}).round(2)
    array([1., 3.])
    """
    from surrel.study.study import METHODS, load_study  # slow to load

    # Of a guided analysis, that of the step which decides. It is the first to be made.
    steps = getattr(result, "steps", {}).values()
    noted = next((step for step in steps if step.quantities == result.quantities), result).surrogate
    if not noted:
        raise InputError("This result was found on the model itself, and had no surrogate.")
    if "learnt_from" not in noted:
        raise StoreError("This result does not say which runs it had. Repeat its analysis with max_calls=0.")
    if isinstance(problem, Problem):
        if noted["kind"] not in SURROGATES and "surrogate" not in options:
            raise InputError(f"Give the result's surrogate too, as surrogate={noted['kind']}(...).")
        shared = {"surrogate": noted["kind"], "seed": result.settings["seed"], "max_calls": 0}
        calls = [lambda: METHODS[result.method](problem, *arguments, **shared | options | {"max_calls": 0})]
    else:
        calls = [
            lambda step=step: step.without_runs().run()  # type: ignore[misc]
            for step in load_study(problem).steps
            if METHODS[step.method].__name__ == result.method
        ]
    fits = [found for call in calls if (found := _refitted(call, noted))]
    if not fits:
        raise StoreError(
            "The runs of this problem are not those of the result. Give the same inputs, model, store and "
            "limit state, and the method's own arguments."
        )
    miss, predictor = min(fits, key=lambda pair: pair[0])
    if miss > _SAME_FIT:
        warnings.warn(
            f"The surrogate has the result's runs, but its predictions differ by {miss:.1%} of their range. "
            "The inputs, the method's arguments or the version of surrel are not the same.",
            stacklevel=2,
        )
    return replace(result, predictor=records.predicting(predictor))


def _refitted(call: Any, noted: dict[str, Any]) -> tuple[float, Any] | None:
    """By how much it misses the noted predictions, and the predictor; None if it has other runs."""
    found = []

    def steer(start: Start) -> None:
        runs = [start.runners.runs(level) for level in range(len(start.runners.levels))]
        if len(runs) != len(noted["learnt_from"]) or not any(runs):
            raise _Reached
        loop = loop_for(start.problem, start.settings, lambda evaluator: None, start.only_sign_counts)
        predictor = loop.fitted_to([*map(_first, runs, noted["learnt_from"])])
        for fit in predictor.fits:
            if len(fit.observed) == len(noted["observed"]) and np.allclose(fit.observed, noted["observed"]):
                misses = np.abs(fit.loo_predictions - np.array(noted["predicted"], dtype=float))
                found.append((float(np.nanmax(misses) / (np.ptp(fit.observed) or 1)), predictor))
        raise _Reached

    try:
        with steered(steer):
            call()
    except _Reached:
        pass
    return min(found, key=lambda pair: pair[0], default=None)


def _first(runs: list[Run], successes: int) -> list[Run]:
    """Failures are not counted, as they may have been set aside since."""
    return runs[: np.searchsorted(np.cumsum([not run.failed for run in runs]), successes, side="right")]
