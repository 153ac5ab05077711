"""The result of M-PDEM: p-boxes of a response, and its conditional and evolving densities."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.estimators.pdem.li_chen import joint_density
from surrel.plots import densities
from surrel.plots.style import Panel
from surrel.results.base import Result, Table, array, live, number

Theta = Mapping[str, float] | ArrayLike | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Densities(Result):
    """The result of `mpdem`.

    Attributes
    ----------
    response : str
        What was analysed.
    alphas : array
        The membership levels; without fuzzy inputs, just 0.
    y : array
        Rising values of the response.
    lower_cdf, upper_cdf : array
        The p-box at those values, with a row for each level.
    lower, upper : float or None
        The least and the greatest pf, if the response is a limit state.
    pf_bounds : list or None
        The same pair at each level.
    conditionals : list of dict
        For figures: `theta`, `y` and `pdf` at the nominal and the extreme epistemic values.
    evolution : dict or None
        For figures: the evolving density of the first time history at the nominal values.
    """

    method = "mpdem"
    title = "P-box of the response (M-PDEM)"

    response: str
    alphas: Array = array()
    y: Array = array()
    lower_cdf: Array = array()
    upper_cdf: Array = array()
    pf_bounds: list[list[float]] | None
    conditionals: list[dict[str, Any]]
    evolution: dict[str, Any] | None
    # The conditional response, the Li-Chen solutions by response, and the weights of their points.
    family: Any = live()
    factors: Any = live()
    point_weights: Any = live()

    derived = ("lower", "upper")

    @property
    def lower(self) -> float | None:
        return self.pf_bounds[0][0] if self.pf_bounds else None

    @property
    def upper(self) -> float | None:
        return self.pf_bounds[0][1] if self.pf_bounds else None

    def cdf_bounds(self, y: ArrayLike, alpha: float | None = None) -> tuple[Any, Any]:
        """The p-box: bounds on the probability that the response is at most `y`.

        Parameters
        ----------
        y : float or array
            Values of the response.
        alpha : float, optional
            For fuzzy inputs, a membership level. The nearest of `alphas` not above it is taken.

        Returns
        -------
        tuple
            The lower and the upper CDF.
        """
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
        """The distribution function of the response for given epistemic values.

        Parameters
        ----------
        y : float or array
            Values of the response.
        theta : dict or sequence, optional
            Values of the set parameters and of the free p-box inputs. Those not named are nominal.

        Returns
        -------
        float or array
            The probability that the response is at most each value.
        """
        response = self._live("family")
        cdf = response.cdf(np.ravel(y).astype(float), response.augmented.vector(theta)[None])
        return cdf.reshape(np.shape(y))[()]

    def conditional_pdf(self, y: ArrayLike, theta: Theta = None) -> Any:
        """The density of the response for given epistemic values.

        Parameters
        ----------
        y : float or array
            Values of the response.
        theta : dict or sequence, optional
            Values of the set parameters and of the free p-box inputs. Those not named are nominal.

        Returns
        -------
        float or array
            The density at each value.
        """
        response = self._live("family")
        pdf = response.pdf(np.ravel(y).astype(float), response.augmented.vector(theta))
        return pdf.reshape(np.shape(y))[()]

    def _factors(self, names: Any) -> Any:
        if self.family is not None and not self.factors:
            raise InputError(
                "Evolving and joint densities come from the model's own runs. Use surrogate=None."
            )
        for name in names:
            if name not in self._live("factors"):
                raise InputError(f"There is no response '{name}'. {suggest(name, self.factors)}")
        return self.factors

    def evolving_pdf(self, response: str | None = None, theta: Theta = None) -> tuple[Array, Array]:
        """The density of a time history at each of its steps. It needs ``surrogate=None``.

        Parameters
        ----------
        response : str, optional
            Its name; by default, that of the first history.
        theta : dict or sequence, optional
            Values of the set parameters and of the free p-box inputs. Those not named are nominal.

        Returns
        -------
        tuple of array
            A grid of values, and the density on it with a row for each step.
        """
        response = response or (self.evolution or {}).get("response") or self.response
        factor = self._factors([response])[response]
        density = np.maximum(factor.total(self.point_weights(theta)), 0)
        return factor.grid, density / (density.sum(axis=1, keepdims=True) * factor.width)

    def joint_pdf(self, values: Mapping[str, ArrayLike], step: int = -1, theta: Theta = None) -> Any:
        """The joint density of several responses. It needs ``surrogate=None``.

        Parameters
        ----------
        values : dict
            The values of each response, by name; arrays broadcast against each other.
        step : int, default -1
            The step of their histories.
        theta : dict or sequence, optional
            Values of the set parameters and of the free p-box inputs. Those not named are nominal.

        Returns
        -------
        float or array
            The density at each combination.
        """
        points = {name: np.asarray(y, dtype=float) for name, y in values.items()}
        density = joint_density(self._factors(values), points, step, self.point_weights(theta))
        return np.maximum(density, 0)[()]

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

    def panels(self) -> list[Panel]:
        panels: list[Panel] = [
            partial(densities.pbox, self.response, self.y, self.alphas, self.lower_cdf, self.upper_cdf)
        ]
        if self.conditionals:
            panels.append(partial(densities.conditional, self.response, self.conditionals))
        if self.evolution:
            panels.append(partial(densities.evolving, self.evolution))
        return panels

    def remarks(self) -> list[str]:
        worst = max(self.quantities, key=lambda quantity: quantity["interval"][1] - quantity["interval"][0])
        low, high = worst["interval"]
        return [f"The numerical error of the CDF bounds is estimated at ±{(high - low) / 2:.2g}."]
