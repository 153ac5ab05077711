"""Problems that several tests share."""

from concurrent.futures import Executor, Future

import numpy as np
from scipy.special import ndtr

import surrel as sr

CORNERS = {"R.mean": (45, 50, 55), "R.std": (9, 10, 11), "S.mean": (18, 20, 22), "S.std": (3, 4, 5)}
MEASURED = {"R": [45, 40, 47, 42, 44], "S": [25, 30, 32, 32, 36]}


class InOrder(Executor):
    """Ends runs in the order given. With threads that order varies, and the refinement with it."""

    def submit(self, task):
        future = Future()
        future.set_result(task())
        return future


def peak(lower, peak, upper):
    return peak


def interval(lower, peak, upper):
    return sr.Interval(lower, upper)


def prior(lower, peak, upper):
    return sr.LogNormal(peak, cov=0.2)


def resistance_load(kind=peak, model=None, wrap=lambda dist: dist, **keywords):
    """Li et al.'s R − S, with each parameter made by `kind` from its three corners."""
    p = {name: kind(*corners) for name, corners in CORNERS.items()}
    inputs = {name: wrap(sr.Normal(p[f"{name}.mean"], p[f"{name}.std"])) for name in "RS"}
    return sr.Problem(inputs, model or sr.Model(lambda R, S: R - S, vectorized=True), **keywords)


def resistance_load_pf(r_mean, r_std, s_mean, s_std):
    return ndtr((s_mean - r_mean) / np.hypot(r_std, s_std))


def coupon(mean):
    return sr.Problem({"R": sr.Normal(mean, 20)}, "R - 190")


def standard(*names):
    return {name: sr.Normal(0, 1) for name in names}


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def never(**inputs):
    raise SystemExit("The model ran, but the problem should have been refused first.")
