"""The surrogate of one target, with what its runs show of steps, kinks, jumps and outliers."""

from copy import copy

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.emulation import rounding
from surrel.emulation.outliers import LogarithmicCompression, OutlierCompression, shift_zero_failures
from surrel.emulation.regressors import new_surrogate
from surrel.options import Settings
from surrel.problem import Problem
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.piecewise.choice import in_pieces
from surrel.surrogates.piecewise.surrogate import Piecewise
from surrel.surrogates.reduced import ReducedProcess

# Fitted noise up to this multiple of the rounding error is put down to rounding, as the fit is not exact.
_ROUNDING_ALLOWANCE = 1.5
# A Matérn kernel that still has this leave-one-out error, after so many runs and 2 more for each input,
# points to a kink. A smooth response would by then have chosen the squared exponential.
_ROUGH_ERROR, _RUNS_TO_JUDGE_ROUGHNESS = 1e-3, 20
# Fewer runs say nothing of their own error, and their band is widened by so many half ranges. An index
# needs more, as it can follow a few runs by chance.
_RUNS_FOR_A_BAND, _RUNS_FOR_AN_INDEX, _UNKNOWN_BAND = 3, 10, 1e3


def _miss(surrogate: Surrogate, x: Array, y: Array) -> float:
    return float(np.abs(surrogate.warp_.inverse(surrogate.latent(x, False)[0]) - y).sum())


class TargetFit:
    """`anchor` is 0 for a limit state and None for a response.

    An `earlier` fit is brought up to date. With `search`, it has to compete with fits from scratch.
    """

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        x: Array,
        anchor: float | None,
        search: bool,
        y: Array,
        earlier: "TargetFit | None",
    ) -> None:
        self.observed, (self._runs, self._inputs) = y, x.shape
        initial_runs, is_vast = (
            max(self._inputs + 3, 6),
            problem.map.spans_decades[problem.model_columns].any(),
        )
        self._compression = (is_vast and LogarithmicCompression.of(y, initial_runs)) or OutlierCompression.of(
            y, initial_runs
        )
        # Where only the sign counts, far outputs can stay drawn in.
        self._only_sign_counts = anchor is not None and not settings.all_values
        y = self._compression.forward(y)
        step = rounding.output_step(x, y)
        if self._only_sign_counts and not step:
            y = shift_zero_failures(y)
        self._crossing = rounding.zero_crossing(y, step) if self._only_sign_counts else 0.0

        self._smooth: Surrogate = (
            copy(earlier._smooth)
            if earlier and not search
            else new_surrogate(settings.surrogate, problem, anchor)
        )
        if isinstance(settings.surrogate, str) and isinstance(self._smooth, GaussianProcess | ReducedProcess):
            self._smooth.step = step
        self.pieces: Piecewise | None = None
        self._unreduced: GaussianProcess | None = None
        self.surrogate: Surrogate = self._smooth
        if settings.surrogate_name == "gp" and isinstance(self._smooth, GaussianProcess):
            self._smooth.fit_from(getattr(earlier, "_smooth", None), x, y, search)
            self.pieces = in_pieces(self._smooth, earlier.pieces if earlier else None, search)
            self.surrogate = self.pieces or self._smooth
        elif isinstance(self._smooth, ReducedProcess):
            self._fit_many_inputs(self._smooth, x, y, earlier, search)
        else:
            self._smooth.fit(x, y)
        self.noise = self._noise_beyond(step)

    def _fit_many_inputs(
        self, reduced: ReducedProcess, x: Array, y: Array, earlier: "TargetFit | None", search: bool
    ) -> None:
        """A process in all inputs can learn several directions, and takes over while it predicts better."""
        before = earlier._unreduced if earlier else None
        takes_over = bool(earlier and earlier.surrogate is before)
        if search and earlier and before:
            new = slice(earlier._runs, None)
            takes_over = _miss(before, x[new], y[new]) < _miss(earlier._smooth, x[new], y[new])
        if search or not takes_over:
            reduced.fit_from(getattr(earlier, "_smooth", None), x, y, search)
        if (search or takes_over) and self._inputs <= min(limits.UNREDUCED_INPUTS, self._runs - 2):
            self._unreduced = reduced.unreduced().fit_from(before, x, y, search)
            self.surrogate = self._unreduced if takes_over else reduced

    def _noise_beyond(self, step: float) -> float:
        """The standard deviation, in the warped output, of what the surrogate cannot follow."""
        noise, rounding_error = self.surrogate.noise_, step / np.sqrt(12) / self.surrogate.warp_.half_range
        if not self._only_sign_counts:
            return max(noise, rounding_error)
        # Rounding leaves the limit state sharp, so it is no noise once the crossing is allowed for.
        return np.sqrt(max(noise**2 - (_ROUNDING_ALLOWANCE * rounding_error) ** 2, 0))

    @property
    def knows_its_error(self) -> bool:
        is_reduced = isinstance(self.surrogate, ReducedProcess)
        return self._runs >= (_RUNS_FOR_AN_INDEX if is_reduced else _RUNS_FOR_A_BAND)

    @property
    def is_rough(self) -> bool:
        """Whether the runs show a kink or a jump."""
        if self.pieces:
            return self.pieces.modes > 1
        return (
            getattr(self.surrogate, "kernel_", "").startswith("matern")
            and self._runs >= _RUNS_TO_JUDGE_ROUGHNESS + 2 * self._inputs
            and self.surrogate.loo_error_ > _ROUGH_ERROR
        )

    @property
    def loo_predictions(self) -> Array:
        return self._compression.inverse(self.surrogate.loo_predictions_)

    def _output(self, y: Array) -> Array:
        return y - self._crossing if self._only_sign_counts else self._compression.inverse(y)

    def value(self, x: Array) -> Array:
        return self._output(self.surrogate.warp_.inverse(self.surrogate.latent(x, False)[0]))

    def band(self, x: Array, scale: float) -> Array:
        """Three rows: the low end of the 95% band of a new run, the prediction and the high end."""
        band = self._output(self.surrogate.band(x, scale, self.noise))
        if not self.knows_its_error:
            band += _UNKNOWN_BAND * self.surrogate.warp_.half_range * np.array([[-1], [0], [1]])
        return band
