"""The text of the options that every method takes, and the error for one that it does not."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from surrel.errors import InputError, suggest

P = ParamSpec("P")
R = TypeVar("R")

_SUMMARY = """\
surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    The options that every method takes.
"""
_IN_FULL = """\
surrogate : {"gp", "pce", "pck"}, regressor or None, default "gp"
    The cheap stand-in for the model: a Gaussian process, a polynomial chaos expansion, PC-Kriging, or
    any scikit-learn regressor with ``predict(X, return_std=True)``. None works on the model itself,
    which suits only a model that runs in microseconds.
tol : float, default 0.05
    The numerical accuracy to reach. Runs are added until the 95% interval of every reported
    probability lies within this share of its value; a result that misses it has ``converged=False``.
max_calls : int, optional
    The most new model runs to make. By default 200 and 3 more for each input, or 50 million without a
    surrogate. Earlier runs of the model are reused, and do not count.
estimator : {"auto", "mc", "importance", "subset", "form", "sorm"}, default "auto"
    How each probability is computed: by Monte Carlo, importance sampling, subset simulation, FORM or
    SORM. "auto" takes importance sampling, or subset simulation where that does poorly.
seed : int or None, default 0
    The only source of randomness. None draws one, which the result's ``settings`` record.
progress : bool or function, default False
    True shows a live line on standard error. A function is called with a dict for each step.
learning_function : {"sur", "u", "eff"} or function, default "sur"
    How the next run is chosen: by stepwise uncertainty reduction, the U function or expected feasibility.
    A function gets the arrays ``mean`` and ``std`` of the limit state at the candidates, and returns a
    score for each; the highest is run.
exploration : {"thorough", "quick"}, default "thorough"
    "thorough" spends a few runs far out, in search of a mode of failure that the others did not show.
    "quick" makes none, and suits a model that is known to have one mode. The result says which it was.
"""


def with_shared_options(method: Callable[P, R]) -> Callable[P, R]:
    """Spell the shared options out in a method's docstring, and name the remedy for a misspelt one."""
    known = list(inspect.signature(method).parameters)
    method.__doc__ = inspect.cleandoc(method.__doc__ or "").replace(_SUMMARY, _IN_FULL)

    @wraps(method)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        for name in options:
            if name not in known:
                raise InputError(f"There is no option '{name}'. {suggest(name, known[1:])}")
        return method(*arguments, **options)

    return checked
