"""The result of M-PDEM: p-boxes of a response, and its conditional and evolving densities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.estimators.pdem.li_chen import joint_density
from surrel.results.base import Result, Table, array, live, number

Theta = Mapping[str, float] | ArrayLike | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Densities(Result):
    """`theta` names values of the set parameters and of the free p-box inputs; the rest are nominal."""

    method = "mpdem"
    title = "P-box of the response (M-PDEM)"

    response: str
    alphas: Array = array()
    y: Array = array()
    lower_cdf: Array = array()
    """A row for each of `alphas`."""
    upper_cdf: Array = array()
    pf_bounds: list[list[float]] | None
    """The lower and upper pf at each of `alphas`, if the response is a limit state."""
    conditionals: list[dict[str, Any]]
    """For figures: `theta`, `y` and `pdf` at the nominal and the extreme epistemic values."""
    evolution: dict[str, Any] | None
    """For figures: the evolving density of the first time history at the nominal values."""
    family: Any = live()
    factors: Any = live()
    point_weights: Any = live()

    derived = ("lower", "upper")

    @property
    def lower(self) -> float | None:
        return self.pf_bounds and self.pf_bounds[0][0]  # type: ignore[return-value]

    @property
    def upper(self) -> float | None:
        return self.pf_bounds and self.pf_bounds[0][1]  # type: ignore[return-value]

    def cdf_bounds(self, y: ArrayLike, alpha: float | None = None) -> tuple[Any, Any]:
        """The lower and upper CDF; for fuzzy inputs, at the nearest of `alphas` not above `alpha`."""
        level = 0 if alpha is None else max(int(np.searchsorted(self.alphas, alpha + 1e-9)) - 1, 0)
        y, bounds = np.asarray(y, dtype=float), []
        for cdf in (self.lower_cdf[level], self.upper_cdf[level]):
            # Tails are nearly straight on the normal scale.
            smooth = ndtr(np.interp(y, self.y, ndtri(np.clip(cdf, 1e-300, 1 - 1e-16))))
            cell = np.clip(np.searchsorted(self.y, y), 1, len(self.y) - 1)
            inside = (cdf[cell - 1] > 0) & (cdf[cell] < 1) & (self.y[0] <= y) & (y <= self.y[-1])
            bounds.append(np.where(inside, smooth, np.interp(y, self.y, cdf, left=0, right=1))[()])
        return bounds[0], bounds[1]

    def conditional_cdf(self, y: ArrayLike, theta: Theta = None) -> Any:
        family = self._live("family")
        return family.cdf(np.ravel(y).astype(float), family.augmented.vector(theta)[None]).reshape(
            np.shape(y)
        )[()]

    def conditional_pdf(self, y: ArrayLike, theta: Theta = None) -> Any:
        family = self._live("family")
        return family.pdf(np.ravel(y).astype(float), family.augmented.vector(theta)).reshape(np.shape(y))[()]

    def _factors(self, names: Any) -> Any:
        if self.family is not None and not self.factors:
            raise InputError(
                "Evolving and joint densities come from the model's own runs. Use surrogate=None."
            )
        for name in set(names) - set(self._live("factors")):
            raise InputError(f"There is no response '{name}'. {suggest(name, self.factors)}")
        return self.factors

    def evolving_pdf(self, response: str | None = None, theta: Theta = None) -> tuple[Array, Array]:
        """A grid of values, and the density on it at each step (rows) of a time history."""
        response = response or (self.evolution or {}).get("response") or self.response
        factor = self._factors([response])[response]
        density = np.maximum(factor.total(self.point_weights(theta)), 0)
        return factor.grid, density / (density.sum(axis=1, keepdims=True) * factor.width)

    def joint_pdf(self, values: Mapping[str, ArrayLike], step: int = -1, theta: Theta = None) -> Any:
        """The joint density of several responses, from its factored form, at one step of their histories."""
        points = {name: np.asarray(y, dtype=float) for name, y in values.items()}
        return np.maximum(joint_density(self._factors(values), points, step, self.point_weights(theta)), 0)[
            ()
        ]

    def tables(self) -> list[Table]:
        rows = [
            [
                f"{level:.1%}",
                *(f"{np.interp(level, cdf[0], self.y):.5g}" for cdf in (self.upper_cdf, self.lower_cdf)),
            ]
            for level in (0.01, 0.1, 0.5, 0.9, 0.99)
        ]
        tables = [([f"quantile of {self.response}", "at least", "at most"], rows)]
        if self.pf_bounds:
            levels = [
                [f"{alpha:.3g}", *map(number, pf)]
                for alpha, pf in zip(self.alphas, self.pf_bounds, strict=True)
            ]
            tables.append((["α", "lower pf", "upper pf"], levels))
        return tables

    def remarks(self) -> list[str]:
        worst = max(self.quantities, key=lambda quantity: quantity["interval"][1] - quantity["interval"][0])
        return [
            f"The CDF bounds are known to about ±{(worst['interval'][1] - worst['interval'][0]) / 2:.2g}."
        ]
