"""A Gaussian process of a whole history: one kernel over the inputs, and a reduced basis over the steps.

On a common clock (`alignment`), a fast run covers more of τ than a slow one. With the runs in falling order
of rate, those that cover any τ are the first few, and one Cholesky factor serves every τ: a run's innovation,
what the faster ones did not predict, is simply 0 beyond its end.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from surrel.arrays import Array, inverse_factor, squared_distances
from surrel.surrogates.alignment import STEADY, Clock, at_steps
from surrel.surrogates.base import FOLDS
from surrel.surrogates.kernels import KERNELS, correlation, correlation_and_slope
from surrel.surrogates.kriging import BOUND, DIRECTION_SPREAD, EVALUATIONS, SPREAD, WIDE_BOUND

# The likelihood is summed over so many steps. Neighbouring steps err alike, so it counts as so many.
_FITTED_STEPS, _INDEPENDENT_STEPS = 64, 4
# The basis keeps the histories to this share of their size.
_BASIS_ERROR = 1e-6
_ROWS_AT_ONCE = 32


@dataclass(frozen=True)
class _Kernel:
    """`hyper` has d log lengths, three log variances, and a direction of fast change."""

    name: str
    hyper: Array

    def _scaled(self, x: Array) -> Array:
        d = x.shape[1]
        return np.c_[x / np.exp(self.hyper[:d]), x @ self.hyper[d + 3 :]]

    def _variances(self, d: int) -> Array:
        return np.exp(self.hyper[d : d + 3])

    def __call__(self, a: Array, b: Array) -> Array:
        constant, slope, _ = self._variances(a.shape[1])
        return (
            correlation(self.name, squared_distances(self._scaled(a), self._scaled(b)))
            + constant
            + slope * a @ b.T
        )

    def own(self, x: Array) -> Array:
        constant, slope, noise = self._variances(x.shape[1])
        return 1 + constant + slope * np.square(x).sum(axis=1) + noise

    def whitening(self, x: Array) -> Array:
        return inverse_factor(self(x, x) + self._variances(x.shape[1])[2] * np.eye(len(x)))

    def cost(self, x: Array, y: Array, known: Array) -> tuple[float, Array]:
        """Minus the log posterior, with each step's variance at its best; and the gradient."""
        d, whiten, counts = x.shape[1], self.whitening(x), known.sum(axis=0)
        innovations = known * (whiten @ y)
        variances = np.square(innovations).sum(axis=0) / counts + 1e-30
        uses, share = known.sum(axis=1), min(_INDEPENDENT_STEPS / y.shape[1], 1)
        cost = share * (0.5 * counts @ np.log(variances) - uses @ np.log(whiten.diagonal()))
        sensitivity = (
            share / 2 * whiten.T @ (np.diag(uses) - innovations / variances @ innovations.T) @ whiten
        )

        scaled = self._scaled(x)
        weighted = sensitivity * correlation_and_slope(self.name, squared_distances(scaled, scaled))[1]
        pulls = 2 * (weighted.sum(axis=1)[:, None] * scaled - weighted @ scaled)
        traces = [sensitivity.sum(), np.vdot(sensitivity @ x, x), sensitivity.trace()]
        gradient = np.r_[(scaled * pulls).sum(axis=0)[:d], self._variances(d) * traces, -pulls[:, d] @ x]
        off = np.r_[self.hyper[:d] - _typical_log_length(d), np.zeros(3), self.hyper[d + 3 :]]
        precision = np.r_[np.full(d + 3, SPREAD**-2), np.full(d, DIRECTION_SPREAD**-2)]
        return cost + 0.5 * precision @ off**2, gradient + precision * off

    @classmethod
    def fitted(cls, x: Array, y: Array, known: Array, direction: Array) -> "_Kernel":
        d = x.shape[1]
        start = np.r_[np.full(d, _typical_log_length(d)), 0.0, -3.0, -16.0, direction]
        bounds = (
            [(-BOUND / 2, BOUND)] * d + [(-WIDE_BOUND - BOUND, BOUND)] * 3 + [(-WIDE_BOUND, WIDE_BOUND)] * d
        )
        options = {"maxfun": EVALUATIONS, "ftol": 1e-5}

        def cost(hyper: Array, name: str) -> tuple[float, Array]:
            return cls(name, hyper).cost(x, y, known)

        fits = [
            minimize(cost, start, (name,), "L-BFGS-B", jac=True, bounds=bounds, options=options)
            for name in KERNELS[:2]
        ]
        best = int(np.argmin([fit.fun for fit in fits]))
        return cls(KERNELS[best], fits[best].x)


def _typical_log_length(d: int) -> float:
    return 1 + 0.5 * np.log(d)


class HistoryProcess:
    """From runs at the standardised inputs `x`, whose histories are the rows of `y`."""

    def __init__(self, x: Array, y: Array, clock: Clock, kernel: _Kernel | None = None) -> None:
        self.clock, self.steps, self.scale = clock, np.arange(y.shape[1]), 1.0
        order = np.argsort(-clock(x), kind="stable")
        self.x, self.y, rates, self._level = x[order], y[order], clock(x)[order], y.mean()
        self._tick = float(np.median(rates))
        tau = self._tick * np.arange(int(rates[0] / self._tick * self.steps[-1] + 1e-9) + 1)
        known = tau <= rates[:, None] * (self.steps[-1] + 1e-6)
        aligned = (self.y if clock is STEADY else at_steps(self.y, tau / rates[:, None])) - self._level
        self._counts = known.sum(axis=0)
        # Steps with too few runs for a variance of their own keep the last one.
        well_known = int(np.sum(self._counts >= min(FOLDS + 1, len(x))))
        if kernel is None:
            steps = np.unique(np.linspace(0, well_known - 1, _FITTED_STEPS + 1).round().astype(int))
            varying = [
                k for k in steps if np.ptp(aligned[known[:, k], k]) > _BASIS_ERROR * np.ptp(y)
            ] or steps
            kernel = _Kernel.fitted(self.x, aligned[:, varying], known[:, varying], _first_direction(x, y))
        self.kernel, self._whiten = kernel, kernel.whitening(self.x)
        innovations = known * (self._whiten @ aligned)
        self._std = np.sqrt(np.square(innovations).sum(axis=0) / self._counts)
        self._std[well_known:] = self._std[well_known * 9 // 10 : well_known].max()
        _, sizes, modes = np.linalg.svd(np.linalg.solve(self._whiten, innovations), full_matrices=False)
        self._basis = modes[sizes >= _BASIS_ERROR * sizes[0]]
        self._coefficients = self._whiten.T @ innovations @ self._basis.T

    @classmethod
    def fit(cls, x: Array, y: Array) -> "HistoryProcess":
        """With the clock, steady or aligned, on which held-out runs are predicted better."""
        clocks = [STEADY]
        if y.shape[1] > _INDEPENDENT_STEPS**2 and len(x) > x.shape[1] + 2:
            clocks.append(Clock.fitted(x, y))
        best = min((cls(x, y, clock) for clock in clocks), key=lambda fit: np.median(fit._held_out[0]))
        errors, claimed = best._held_out
        best.scale = max(
            float(np.mean(errors / np.maximum(claimed, 1e-300))), 1.0
        )  # luck must not narrow the band
        return best

    @cached_property
    def _held_out(self) -> Array:
        """For each run the size of its error when other runs predict it, and the size that they claim."""
        if len(self.x) < 2:
            return np.ones((2, 1))
        found = np.empty((2, len(self.x)))
        for fold in range(min(FOLDS, len(self.x))):
            out = np.arange(len(self.x)) % FOLDS == fold
            rest = HistoryProcess(self.x[~out], self.y[~out], self.clock, self.kernel)
            misses = rest.predict(self.x[out]) - self.y[out], rest.std(self.x[out], self.steps)
            found[:, out] = np.linalg.norm(misses, axis=-1)
        return found

    def _places(self, x: Array, steps: Array) -> Array:
        return self.clock(x)[:, None] / self._tick * steps

    def predict(self, x: Array, steps: Array | None = None) -> Array:
        """A history for each row of `x`; or only these steps of it."""
        steps = self.steps if steps is None else steps
        weights = self.kernel(x, self.x) @ self._coefficients
        if self.clock is STEADY:
            return self._level + weights @ self._basis[:, steps]
        found, order = np.empty((len(x), len(steps))), np.argsort(self.clock(x))
        for rows in np.array_split(order, len(x) // _ROWS_AT_ONCE + 1):  # alike in rate, they need few τ
            places = self._places(x[rows], steps)
            first = int(np.clip(places.min() - 1, 0, self._basis.shape[1] - 4))
            found[rows] = at_steps(
                weights[rows] @ self._basis[:, first : int(places.max()) + 4], places - first
            )
        return self._level + found

    def _runs_that_reach(self, places: Array) -> Array:
        columns = np.floor(places + 1e-9).astype(int)
        return np.where(columns < len(self._counts), self._counts.take(columns, mode="clip"), 0)

    def std(self, x: Array, steps: Array) -> Array:
        places, explained = self._places(x, steps), np.square(self.kernel(x, self.x) @ self._whiten.T)
        left = self.kernel.own(x)[:, None] - np.cumsum(np.c_[np.zeros(len(x)), explained], axis=1)
        left = np.take_along_axis(np.maximum(left, 0), self._runs_that_reach(places), axis=1)
        return self.scale * self._std.take(places.round().astype(int), mode="clip") * np.sqrt(left)

    def error_correlation(self, x: Array, like: Array, step: int) -> Array:
        """Between the errors at `x`, at the τ that the points `like` typically have at this step."""
        runs = int(np.median(self._runs_that_reach(self._places(like, np.array([step])))))
        white = self.kernel(x, self.x[:runs]) @ self._whiten[:runs, :runs].T
        covariance = self.kernel(x, x) - white @ white.T
        std = np.sqrt(np.maximum(self.kernel.own(x) - np.square(white).sum(axis=1), 1e-14))
        return np.clip(covariance / np.outer(std, std), -1, 1)


def _first_direction(x: Array, y: Array) -> Array:
    """A start: that in which the histories' linear trend is steepest."""
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))[0]
    return 0.2 * np.linalg.svd(slopes, full_matrices=False)[0][:, 0]
