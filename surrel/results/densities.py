"""The result of M-PDEM: p-boxes of a response, and its conditional and evolving densities."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.plots import densities
from surrel.plots.style import Panel
from surrel.results.base import Result, Table, array, beta_text, column, live, number

Theta = Mapping[str, float] | ArrayLike | None

# Of an evolving density. A history that dies away fills few of them at its end.
_CELLS = 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Densities(Result):
    """The result of `mpdem`.

    Attributes
    ----------
    response : str
        What was analysed.
    solved_by : str
        How the conditional densities were found.
    extreme : str
        What stands for a time history.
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
        For figures: the evolving density of the time history at the nominal values.
    """

    method = "mpdem"
    title = "P-box of the response (M-PDEM)"

    response: str
    solved_by: str = "a kernel estimate"
    extreme: str = "absmax"
    alphas: Array = array()
    y: Array = array()
    lower_cdf: Array = array()
    upper_cdf: Array = array()
    pf_bounds: list[list[float]] | None
    conditionals: list[dict[str, Any]]
    evolution: dict[str, Any] | None
    # The conditional response, and the histories of all responses.
    family: Any = live()
    factors: Any = live()
    point_weights: Any = live()  # unused, and kept for programs that read it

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

    def _history(self, name: str | None) -> str:
        """The name of a response, with a warning if `tol` did not cover it and it falls short."""
        histories = self._live("factors")
        lengths = {name: y.shape[1] for name, y in histories.responses.items()}
        name = (
            name
            or (self.evolution or {}).get("response")
            or max(lengths, key=lengths.__getitem__, default=histories.names[0])
        )
        histories.check(name)
        is_covered = name == (self.evolution or {}).get("response") or name == self.response
        if not is_covered and (error := histories.error(name)) > self.settings["tol"] / 2:
            warnings.warn(
                f"The distribution of '{name}' may be off by {min(error, 1):.2g} in its CDF, as the runs "
                f"were made for {self.response}. Repeat the analysis with response='{name}'.",
                stacklevel=3,
            )
        return name

    def evolving_pdf(self, response: str | None = None, theta: Theta = None) -> tuple[Array, Array]:
        """The density of a time history at each of its steps.

        Parameters
        ----------
        response : str, optional
            Its name; by default, that of the first history.
        theta : dict or sequence, optional
            Values of the set parameters and of the free p-box inputs. Those not named are nominal.

        Returns
        -------
        tuple of array
            The centres of even cells, and the mean density in each, with a row for each step.
        """
        name = self._history(response)
        return self.factors.pdf(name, self.factors.augmented.vector(theta), _CELLS)

    def evolving_cdf(self, y: ArrayLike, response: str | None = None, theta: Theta = None) -> Array:
        """The distribution function of a time history at each of its steps.

        Parameters
        ----------
        y : float or array
            Values of the response.
        response : str, optional
            Its name; by default, that of the first history.
        theta : dict or sequence, optional
            Values of the set parameters and of the free p-box inputs. Those not named are nominal.

        Returns
        -------
        array
            The probability that it is at most each value, with a row for each step.
        """
        name = self._history(response)
        cdf = self.factors.cdf(np.ravel(y).astype(float), name, self.factors.augmented.vector(theta))
        return cdf.reshape(-1, *np.shape(y))

    def first_passage(
        self, limit: float, response: str | None = None, alpha: float = 0.0
    ) -> tuple[Array, Array]:
        """Bounds on the probability that a history has reached a limit, by each of its steps.

        Parameters
        ----------
        limit : float
            It is reached in size, from below or from above, as `extreme` is "absmax", "max" or "min".
        response : str, optional
            The history's name; by default, that of the first.
        alpha : float, default 0.0
            For fuzzy inputs, a membership level.

        Returns
        -------
        tuple of array
            The lower and the upper probability at each step.
        """
        name = self._history(response)
        return tuple(self.factors.first_passage(name, limit, self.extreme, alpha))

    def joint_pdf(self, values: Mapping[str, ArrayLike], step: int = -1, theta: Theta = None) -> Any:
        """The joint density of several responses.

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
        points = {self._history(name): np.asarray(y, dtype=float) for name, y in values.items()}
        return self.factors.joint_pdf(points, step, self.factors.augmented.vector(theta))[()]

    def columns(self) -> dict[str, Any]:
        alpha, y = np.meshgrid(self.alphas, self.y, indexing="ij")
        named = {"alpha": alpha, "y": y, "lower_cdf": self.lower_cdf, "upper_cdf": self.upper_cdf}
        return {name: values.ravel() for name, values in named.items()}

    def tables(self) -> list[Table]:
        shares = (0.01, 0.1, 0.5, 0.9, 0.99)
        cells = column(
            [
                np.interp(share, cdf[0], self.y)
                for share in shares
                for cdf in (self.upper_cdf, self.lower_cdf)
            ],
            5,
        )
        rows = [[f"{share:.0%}", *ends] for share, *ends in zip(shares, cells[::2], cells[1::2], strict=True)]
        tables = [([f"quantile of {self.response}", "at least", "at most"], rows)]
        if self.pf_bounds:
            levels = [
                [alpha, *(f(pf) for pf in ends for f in (number, beta_text))]
                for alpha, ends in zip(column(self.alphas, 3), self.pf_bounds, strict=True)
            ]
            tables.append((["α", "lower pf", "β", "upper pf", "β"], levels))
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
        bounds = [quantity["interval"] for quantity in self.quantities if "agreement" not in quantity["name"]]
        error = max(high - low for low, high in bounds) / 2
        return [
            f"Solved by {self.solved_by}. The numerical error of the CDF bounds is estimated at ±{error:.2g}."
        ]
