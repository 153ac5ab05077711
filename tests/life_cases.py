"""A life with one strength and one load, whose pf follows from a quadrature."""

import numpy as np
from scipy import stats

import surrel as sr

LOAD = sr.Normal(3, 0.6)


def simple(mean=8.0, load=None, model="R - 0.04 * age - S", limit_state=None, **others):
    inputs = {"age": sr.Time(20), "R": sr.Normal(mean, 1), "S": load or sr.Repeated(LOAD)}
    return sr.Problem(inputs | others, model, limit_state)


def simple_pf(until, since=0, mean=8.0, every=1.0, likelihood=lambda R: 1.0):
    """By quadrature over R."""
    z = np.linspace(-8, 8, 8001)
    R, weights = mean + z, stats.norm.pdf(z) * likelihood(mean + z)

    def standing(age):
        ends = np.minimum(np.arange(1, np.ceil(age / every - 1e-9) + 1) * every, age)
        return weights @ LOAD.cdf(R[:, None] - 0.04 * ends).prod(axis=1)

    return 1 - standing(until) / standing(since)
