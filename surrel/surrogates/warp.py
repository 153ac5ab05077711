"""A one-parameter logarithmic warp of the output, which straightens responses that grow like a power."""

from dataclasses import dataclass

import numpy as np

from surrel.arrays import Array


@dataclass(frozen=True)
class Warp:
    """w = log(1 + bend·t)/bend, where t scales the outputs to [−1, 1] and |bend| < 1."""

    centre: float
    half_range: float
    bend: float = 0.0

    @classmethod
    def around(cls, y: Array, anchor: float | None = None) -> "Warp":
        """The straight warp; however it is bent later, its range holds `y` and `anchor`."""
        values = y if anchor is None else np.r_[y, anchor]
        lowest, highest = float(values.min()), float(values.max())
        return cls((lowest + highest) / 2, (highest - lowest) / 2 or abs(highest) or 1.0)

    def scaled(self, y: Array) -> Array:
        return (y - self.centre) / self.half_range

    def forward(self, y: Array) -> Array:
        return np.log1p(self.bend * self.scaled(y)) / self.bend if self.bend else self.scaled(y)

    def inverse(self, w: Array) -> Array:
        t = np.expm1(np.minimum(self.bend * w, 100)) / self.bend if self.bend else w
        return self.centre + self.half_range * t

    def stretch(self, w: Array) -> Array:
        """dy/dw."""
        return self.half_range * np.exp(np.minimum(self.bend * w, 100))
