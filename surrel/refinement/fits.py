"""The surrogate of one target, with what its runs show of steps, kinks, jumps and outliers."""

from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.problem import Problem
from surrel.refinement import steps
from surrel.refinement.options import Settings
from surrel.refinement.outliers import Squeeze, sunk
from surrel.refinement.regressors import new_surrogate
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.piecewise.choice import in_pieces
from surrel.surrogates.piecewise.surrogate import Piecewise


class Fit:
    """`anchor` is 0 for a limit state and None for a response. An `earlier` fit makes this one quicker."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        x: Array,
        y: Array,
        anchor: float | None,
        earlier: "Fit | None",
    ) -> None:
        self._runs, self._inputs = x.shape
        self._squeeze = Squeeze.of(y, max(self._inputs + 3, 6))
        # Where only the sign counts, far outputs can stay drawn in.
        self._by_sign = anchor is not None and not settings.all_values
        y = self._squeeze.forward(y)
        step = steps.output_step(x, y)
        y = sunk(y) if self._by_sign and not step else y
        self._crossing = steps.crossing(y, step) if self._by_sign else 0.0

        choice: Any = settings.surrogate
        self._smooth: Surrogate = earlier._smooth if earlier else new_surrogate(choice, problem, anchor)
        if isinstance(choice, str) and isinstance(self._smooth, GaussianProcess):
            self._smooth.step = step
        self._smooth.fit(x, y)
        self.pieces: Piecewise | None = None
        self._searched_at: int = earlier._searched_at if earlier else 0
        if settings.surrogate_name == "gp" and isinstance(self._smooth, GaussianProcess):
            search = len(y) > 1.1 * self._searched_at + 1
            self.pieces = in_pieces(self._smooth, earlier.pieces if earlier else None, search)
            self._searched_at = len(y) if search else self._searched_at
        self.surrogate = self.pieces or self._smooth
        noise, rounding = self.surrogate.noise_, step / np.sqrt(12) / self.surrogate.warp_.half_range
        # Rounding leaves the limit state sharp, so it is no noise once the crossing is allowed for.
        self.noise = (
            np.sqrt(max(noise**2 - (1.5 * rounding) ** 2, 0)) if self._by_sign else max(noise, rounding)
        )

    @property
    def is_rough(self) -> bool:
        """Whether the runs show a kink or a jump."""
        if self.pieces:
            return self.pieces.modes > 1
        matern = getattr(self._smooth, "kernel_", "").startswith("matern")
        return matern and self._runs >= 20 + 2 * self._inputs and self._smooth.loo_error_ > 1e-3

    @property
    def loo_predictions(self) -> Array:
        return self._squeeze.inverse(self.surrogate.loo_predictions_)

    def _output(self, y: Array) -> Array:
        return y - self._crossing if self._by_sign else self._squeeze.inverse(y)

    def value(self, x: Array, noise: float = 0.0) -> Array:
        """The prediction, raised by so many standard deviations of the noise."""
        mean = self.surrogate.latent(x, False)[0]
        return self._output(self.surrogate.warp_.inverse(mean + noise * self.noise))

    def band(self, x: Array) -> Array:
        band = self._output(self.surrogate.band(x))
        if self._runs < 3:  # so few runs say nothing of their own error
            band += 1e3 * self.surrogate.warp_.half_range * np.array([[-1], [0], [1]])
        return band
