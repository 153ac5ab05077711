"""The surrogate of one target, with what its runs show of steps, kinks and jumps."""

from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.problem import Problem
from surrel.refinement import steps
from surrel.refinement.regressors import new_surrogate
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.piecewise.choice import in_pieces
from surrel.surrogates.piecewise.surrogate import Piecewise


class Fit:
    """`anchor` is 0 for a limit state and None for a response. An `earlier` fit makes this one quicker."""

    def __init__(
        self, choice: Any, problem: Problem, x: Array, y: Array, anchor: float | None, earlier: "Fit | None"
    ) -> None:
        step, (self._runs, self._inputs) = steps.output_step(x, y), x.shape
        self._crossing = 0.0 if anchor is None else steps.crossing(y, step)
        self._smooth: Surrogate = earlier._smooth if earlier else new_surrogate(choice, problem, anchor)
        if isinstance(choice, str) and isinstance(self._smooth, GaussianProcess):
            self._smooth.step = step
        self._smooth.fit(x, y)
        self.pieces: Piecewise | None = None
        self._searched_at: int = earlier._searched_at if earlier else 0
        if isinstance(choice, str) and choice == "gp" and isinstance(self._smooth, GaussianProcess):
            search = len(y) > 1.1 * self._searched_at + 1
            self.pieces = in_pieces(self._smooth, earlier.pieces if earlier else None, search)
            self._searched_at = len(y) if search else self._searched_at
        self.surrogate = self.pieces or self._smooth
        # Rounding leaves the limit state sharp, so it is no noise once the crossing is allowed for.
        rounding = (anchor is not None) * step / np.sqrt(12) / self.surrogate.warp_.half_range
        self.noise = float(np.sqrt(max(self.surrogate.noise_**2 - (1.5 * rounding) ** 2, 0)))

    @property
    def is_rough(self) -> bool:
        """Whether the runs show a kink or a jump."""
        if self.pieces:
            return self.pieces.modes > 1
        kernel, d = getattr(self._smooth, "kernel_", ""), self._inputs
        return kernel.startswith("matern") and self._runs >= 20 + 2 * d and self._smooth.loo_error_ > 1e-3

    def value(self, x: Array, noise: float = 0.0) -> Array:
        """The prediction, raised by so many standard deviations of the noise."""
        mean = self.surrogate.latent(x, False)[0]
        return self.surrogate.warp_.inverse(mean + noise * self.noise) - self._crossing

    def band(self, x: Array) -> Array:
        band = self.surrogate.band(x) - self._crossing
        if self._runs < 3:  # so few runs say nothing of their own error
            band += 1e3 * self.surrogate.warp_.half_range * np.array([[-1], [0], [1]])
        return band
