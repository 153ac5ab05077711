"""PC-Kriging: a sparse chaos expansion as the trend of a Gaussian process."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from surrel.arrays import Array
from surrel.surrogates.base import Surrogate
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.pce import PolynomialChaos, measure
from surrel.surrogates.polynomials import Basis
from surrel.surrogates.scaling import Domain


class PCKriging(GaussianProcess):
    """PC-Kriging: a `GaussianProcess` whose trend has the terms that a `PolynomialChaos` selects.

    The trend takes at most a quarter of the runs as terms, so that enough are left to judge the error.

    Parameters
    ----------
    distributions : list, optional
        The measure: one precise surrel, SciPy or chaospy distribution for each independent input. By
        default, uniform over the range of the training data.
    degree : int or "auto", default 3
        The highest total degree of the trend.
    kernel : {"auto", "squared_exponential", "matern52", "matern32"}, default "auto"
        How smooth the response is, from very to barely. "auto" averages them by their likelihood.
    nugget : "auto" or float, default "auto"
        Noise variance as a share of the process variance. "auto" takes one only on clear evidence.
    log_inputs : list of int, optional
        Columns that are always positive; their logarithms are used if that fits better.
    warp : bool, default False
        Fit a logarithmic warp of the output too. Predictions are then medians.
    anchor : float, optional
        An output that the warp must leave attainable, such as a threshold.
    warm_start : bool, default False
        Start from the last fit's kernels and hyperparameters.
    step : float, default 0.0
        The spacing to which outputs were rounded. An "auto" nugget then covers at least that.

    Attributes
    ----------
    kernel_ : str
        The likeliest kernel.
    loo_predictions_ : array
        Each training output as the other runs predict it.
    loo_error_ : float
        Their mean squared error, as a share of the variance of the outputs.

    References
    ----------
    Schöbi, Sudret and Wiart (2015), Polynomial-chaos-based Kriging.

    Examples
    --------
    >>> import numpy as np, surrel as sr
    >>> x = np.linspace(0, 6, 12)[:, None]
    >>> round(float(sr.PCKriging().fit(x, x[:, 0] + np.sin(x[:, 0])).predict([[1.0]])[0]), 2)
    1.84
    """

    trend, structure = "auto", "plain"

    def __init__(
        self,
        distributions: Sequence[Any] | None = None,
        degree: int | str = 3,
        kernel: str = "auto",
        nugget: float | str = "auto",
        log_inputs: Sequence[int] | None = None,
        warp: bool = False,
        anchor: float | None = None,
        warm_start: bool = False,
        step: float = 0.0,
    ) -> None:
        self.distributions, self.degree, self.kernel, self.nugget = distributions, degree, kernel, nugget
        self.log_inputs, self.warp, self.anchor, self.warm_start = log_inputs, warp, anchor, warm_start
        self.step = step

    def forms(self, domain: Domain, step: float) -> list[Surrogate]:
        return [self._suited_to(domain, step).set_params(distributions=self.distributions or measure(domain))]

    def fit_from(self, earlier: Any, x: Array, y: Array, search: bool) -> Self:
        # A plain process settles the warp and gives starting values; the terms are chosen in its output.
        shared = {
            k: v for k, v in self.get_params(deep=False).items() if k not in ("distributions", "degree")
        }
        self._plain = GaussianProcess(**shared).fit_from(getattr(earlier, "_plain", None), x, y, search)
        chaos = PolynomialChaos(self.distributions, self.degree, max_terms=max(len(y) // 4, 1), n_bootstrap=0)
        chaos.fit(x, self._plain.warp_.forward(y))
        self.trend_ = Basis(chaos.basis_.recurrences, chaos.indices_)
        return self._fit(x, y, self._plain.members_, self._plain.warp_.bend)

    def _basis(self, x: Array, standard: Array) -> Array:
        return self.trend_(x)

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "recurrences": self.trend_.recurrences, "indices": self.trend_.indices}

    def _restore(self, state: dict[str, Any]) -> None:
        self.trend_ = Basis(np.array(state["recurrences"]), np.array(state["indices"]))
        super()._restore(state)
