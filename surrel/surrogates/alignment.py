"""Putting oscillating histories on one clock, after Mai and Sudret (2017).

A small change of frequency turns the late part of a history upside down, which takes many runs to learn. In
the time τ = rate·t, where the rate follows the frequency, the histories differ far less.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import QuantileRegressor

from surrel.arrays import Array

# Rates are sought within this factor of the reference run's.
_WIDEST_RATIO = 3.0
# A history is compared at no more than so many steps, and at as many rates.
_RESOLUTION = 500


def at_steps(rows: Array, steps: Array) -> Array:
    """Each row at its own fractional steps, by cubic interpolation. Its last slope holds one step more."""
    last = rows.shape[1] - 1
    beyond = np.clip(steps - last, 0, 1) * np.diff(rows[:, -2:])
    steps = np.minimum(steps, last)
    first = np.clip(steps.astype(int) - 1, 0, last - 3)
    s = steps - first
    first += rows.shape[1] * np.arange(len(rows))[:, None]
    a, b, c, d = (rows.take(first + k) for k in range(4))
    first_two = (s - 2) * (s - 3) * (s * b / 2 - (s - 1) * a / 6)
    return first_two + s * (s - 1) * ((s - 2) * d / 6 - (s - 3) * c / 2) + beyond


def log_rates(histories: Array) -> Array:
    """How much faster each history runs than the first: the rate at which their slopes correlate best."""
    slopes = np.diff(histories[:, :: histories.shape[1] // _RESOLUTION + 1], axis=1)
    steps, trials = (
        np.arange(slopes.shape[1]) + 0.5,
        np.linspace(-1, 1, _RESOLUTION + 1) * np.log(_WIDEST_RATIO),
    )
    stretched = np.interp(np.exp(trials)[:, None] * steps, steps, slopes[0], right=0)
    sizes = np.outer(np.linalg.norm(slopes, axis=1), np.linalg.norm(stretched, axis=1))
    match = np.abs(slopes @ stretched.T) / np.maximum(sizes, 1e-300)
    best, runs = match[:, 1:-1].argmax(axis=1) + 1, np.arange(len(match))
    before, peak, after = (match[runs, best + k] for k in (-1, 0, 1))
    between = np.clip((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-12), -1, 1)
    return trials[best] + between * (trials[1] - trials[0])


@dataclass(frozen=True)
class Clock:
    """The rate as a smooth function of the inputs. Any such function is valid, so it need only be rough."""

    coefficients: Array
    limits: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def fitted(cls, x: Array, histories: Array) -> "Clock":
        found, has_squares = log_rates(histories), len(x) > 3 * (2 * x.shape[1] + 1)
        terms = _terms(x)[:, : None if has_squares else x.shape[1] + 1]
        # Least absolute deviations, as a few histories lock on to the wrong peak.
        coefficients = QuantileRegressor(alpha=0, fit_intercept=False).fit(terms, found).coef_
        widest = float(np.log(_WIDEST_RATIO))
        return cls(coefficients, (-widest, widest))

    def __call__(self, x: Array) -> Array:
        return np.exp(np.clip(_terms(x)[:, : len(self.coefficients)] @ self.coefficients, *self.limits))


def _terms(x: Array) -> Array:
    return np.c_[np.ones(len(x)), x, x**2]


STEADY = Clock(np.zeros(1))
