"""Inputs from sparse data."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inference.bayes import learn
from surrel.inference.transport import MixtureTransport
from surrel.inference.vague_priors import around, can_give, vague_prior
from surrel.inputs.bands import band_of
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.extremes import GEV, Frechet
from surrel.inputs.distributions.families import Exponential, Gamma, Gumbel, LogNormal, Normal, Weibull
from surrel.inputs.distributions.foreign import Tabulated, as_distribution
from surrel.inputs.distributions.second_order import Branch, Candidates, Fitted, JointPosterior
from surrel.inputs.input_map import InputMap
from surrel.inputs.observations import observations
from surrel.inputs.parameters import naming
from surrel.reading.tables import Column, Table, as_column, check_column_unit, read_table

FAMILIES = {
    kind.__name__.lower(): kind
    for kind in (Normal, LogNormal, Gumbel, Weibull, Gamma, Exponential, GEV, Frechet)
}
DEFAULT_FAMILIES = ("normal", "lognormal", "gumbel", "weibull")
# A non-parametric density is pulled towards the uniform one by this share of an observation.
_UNIFORM_WEIGHT = 0.1


def read_data(
    path: Any, columns: Sequence[str] | str | None = None, sheet: str | None = None
) -> dict[str, list[Any]]:
    """Read measurements from a table, for `fit` or `update`.

    Parameters
    ----------
    path : str, Path or DataFrame
        An xlsx file, text whose columns are separated by commas, blanks or the like, or a table of pandas.
    columns : str or list of str, optional
        The headings to read; by default, of all columns that hold numbers.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    dict
        A list of observations for each column. A point is a number; ``[4.68, 5.75]`` and ``>30`` become
        (lower, upper) pairs, and so does a value that another column marks as a run-out.

    Examples
    --------
    >>> import pathlib, surrel as sr
    >>> _ = pathlib.Path("tests.csv").write_text("specimen,R\\nA,41.5\\nB,>45\\n")
    >>> sr.read_data("tests.csv")
    {'R': [41.5, (45.0, inf)]}
    """
    columns = [columns] if isinstance(columns, str) else columns
    return columns_of(read_table(path, sheet, columns or ()), columns)


def columns_of(table: Table, names: Sequence[str] | None) -> dict[str, list[Any]]:
    return {name: table.observations(name) for name in (table.numeric_columns() if names is None else names)}


def _family(name: Any) -> Any:
    key = getattr(name, "__name__", name)
    key = key.replace("é", "e") if isinstance(key, str) else key
    if not isinstance(key, str) or key.lower() not in FAMILIES:
        raise InputError(f"There is no family '{key}' to fit. {suggest(key, FAMILIES)}")
    return FAMILIES[key.lower()]


def fit(
    data: Iterable[Any],
    families: Any = DEFAULT_FAMILIES,
    *,
    seed: int = 0,
    unit: str = "",
    description: str = "",
) -> Fitted:
    """An input from a few measurements, which keeps the doubt about its parameters and its type.

    Parameters
    ----------
    data : list or Series
        Numbers, (lower, upper) pairs, or text such as ``">30"``. Gaps in a Series are skipped.
    families : str, list of str, or distribution, default ("normal", "lognormal", "gumbel", "weibull")
        From those four, gamma, exponential, gev and frechet, with vague priors and equal prior weights. Or
        a distribution or `Candidates` whose parameters carry your own priors.
    seed : int, default 0
        The only source of randomness.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Returns
    -------
    Fitted
        An input for `hierarchical` and `single_loop`. Its `weights` and `bayes_factors` compare the types,
        and its `plot` is a probability plot. You get a warning if the data do not follow it.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, section 2.

    Examples
    --------
    >>> import surrel as sr
    >>> strength = sr.fit([31.2, 28.9, (33, 35), 30.4, ">29"], ["normal", "lognormal"])
    >>> sorted(strength.weights)
    ['lognormal', 'normal']
    """
    with naming("The data"):
        rows = observations(data, unit or getattr(families, "unit", ""))
    prior = families
    if not isinstance(families, Distribution):
        kinds = [_family(name) for name in ([families] if isinstance(families, str | type) else families)]
        possible = [kind for kind in kinds if can_give(kind, rows)]
        if not possible:
            raise InputError(
                "The data include values of 0 or less, which these families cannot give. Try 'normal'."
            )
        dists = [vague_prior(kind, rows) for kind in possible]
        prior = dists[0] if len(dists) == 1 else Candidates([(dist, 1 / len(dists)) for dist in dists])
    inputs = InputMap({"data": prior})
    if inputs.parameters.sets or not inputs.parameters.with_prior:
        raise InputError("The parameters to fit need distributions as their priors, not numbers or sets.")
    (posterior,) = learn(inputs, {"data": rows}, seed)
    slots = inputs.variables["data"].slots
    keys = {inputs.parameters.names[slot.index]: key for key, slot in slots.items() if slot.index is not None}
    for text in posterior.warnings("The data"):
        warnings.warn(text, stacklevel=2)
    fitted = Fitted(prior, posterior.renamed(keys.__getitem__), rows)
    fitted.unit, fitted.description = unit or prior.unit, description or prior.description
    return _with_band(fitted, rows, data)


def _with_band(fitted: Fitted, rows: Array, data: Any) -> Fitted:
    fitted.source = data.source if isinstance(data, Column) else ""
    inputs = InputMap({"value": fitted})
    fitted.band = band_of(inputs.variables["value"], inputs, rows)
    return fitted


def nonparametric(
    data: Iterable[Any],
    nodes: int | None = None,
    *,
    name: str | None = None,
    unit: str = "",
    description: str = "",
) -> Tabulated:
    """The density of greatest likelihood, with no assumed family.

    It has no tails beyond the data, so it suits a parameter or a correlation better than a strength or a
    load. A weak pull towards the uniform density keeps it from vanishing between observations.

    Parameters
    ----------
    data : list
        Numbers, (lower, upper) pairs, or text such as ``">30"``.
    nodes : int, optional
        The points between which it is linear. By default about 2√n: with more, it collapses into spikes.
    name : str, optional
        Uses with the same name are one shared parameter. Without a name, each use is a parameter of its own.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Returns
    -------
    Tabulated
        The density, over the range of the data.

    References
    ----------
    Nannapaneni and Mahadevan (2016), Reliability analysis under epistemic uncertainty, equation 4.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.nonparametric([4.1, 4.6, (4.4, 5.2), 5.6])
    Tabulated(4 points on [4.1, 5.6])
    """
    with naming("The data"):
        rows = observations(data, unit)
    finite = rows[np.isfinite(rows)]
    nodes = int(np.clip(2 * np.sqrt(len(rows)), 4, 21)) if nodes is None else nodes
    if np.ptp(finite) == 0 or not 2 <= nodes <= 1000:
        raise InputError("A non-parametric density needs data that span a range, and 2 to 1000 nodes.")
    if (rows[:, 0] == finite.max())[np.isinf(rows[:, 1])].any() or (rows[:, 1] == finite.min())[
        np.isinf(rows[:, 0])
    ].any():
        raise InputError(
            "A censored value lies beyond all others, where this density ends. Close it to an interval."
        )
    x = np.linspace(finite.min(), finite.max(), nodes)
    hats = [Tabulated(x, height) for height in np.eye(nodes)]
    exact = rows[:, 0] == rows[:, 1]
    likelihood = np.array(
        [np.where(exact, hat.pdf(rows[:, 0]), hat.cdf(rows[:, 1]) - hat.cdf(rows[:, 0])) for hat in hats]
    )
    areas = np.r_[0.5, np.ones(nodes - 2), 0.5] / (nodes - 1)
    shares = areas
    # The density is a mixture of hat functions, so EM climbs its concave likelihood to the top.
    for _ in range(500):
        counts = shares * (likelihood @ (1 / (shares @ likelihood)))
        shares = (counts + _UNIFORM_WEIGHT * areas) / (len(rows) + _UNIFORM_WEIGHT)
    return Tabulated(x, shares / areas, name=name, unit=unit, description=description)


def _points(data: Iterable[Any], least: int) -> Array:
    with naming("The data"):
        rows = observations(data)
    if (rows[:, 0] != rows[:, 1]).any() or len(np.unique(rows)) < least:
        raise InputError(
            f"This needs at least {least} different point values and no intervals. Use fit() instead."
        )
    return rows[:, 0]


def bootstrap(
    data: Iterable[Any],
    family: Any = "normal",
    *,
    resamples: int = 4000,
    seed: int = 0,
    unit: str = "",
    description: str = "",
) -> Fitted:
    """An input whose mean and standard deviation have their joint bootstrap distribution.

    Parameters
    ----------
    data : list of float
        At least three different values.
    family : {"normal", "lognormal", "gumbel", "weibull", "gamma"}, default "normal"
        The type of distribution.
    resamples : int, default 4000
        How often the data are drawn again, with replacement.
    seed : int, default 0
        The only source of randomness.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Returns
    -------
    Fitted
        An input for `hierarchical` and `single_loop`. It cannot be updated.

    Examples
    --------
    >>> import surrel as sr
    >>> strength = sr.bootstrap([41, 47.5, 44, 39.8, 45.2], resamples=500)
    >>> sr.Problem({"R": strength}, "R - 25").parameters
    ['R.mean', 'R.std']
    """
    check_column_unit(data := as_column(data), unit)
    values, kind = _points(data, 3), _family(family)
    if kind is Exponential or ("mean" in kind.positive and values.min() <= 0):
        raise InputError(
            f"The bootstrap of a mean and std does not suit these data with the family '{family}'."
        )
    rng = np.random.default_rng(seed)
    drawn = (rng.choice(values, len(values)) for _ in range(resamples))
    moments = np.array([(sample.mean(), sample.std(ddof=1)) for sample in drawn if np.ptp(sample)])
    prior = around(kind, values.mean(), values.std(ddof=1))
    scores = np.column_stack(
        [as_distribution(prior.slots[key]).score_of(m) for key, m in zip(prior.slots, moments.T, strict=True)]
    )
    branch = Branch({}, 1.0, tuple(prior.slots), MixtureTransport(scores, seed, 3))
    posterior = JointPosterior((branch,), {"method": "bootstrap", "converged": True})
    fitted = Fitted(prior, posterior, None)
    fitted.unit, fitted.description = unit, description
    return _with_band(fitted, np.c_[values, values], data)


@dataclass(frozen=True)
class Coupons:
    """What a number of test specimens say of a normal strength.

    Parameters
    ----------
    mean, std : float
        The sample's mean and standard deviation.
    n : int
        The number of specimens.

    Attributes
    ----------
    distribution : Normal
        An input whose mean and std have their normal and chi sampling distributions.
    a_basis, b_basis : float
        The values that 99% and 90% of the population exceed, with 95% confidence.

    Examples
    --------
    >>> import surrel as sr
    >>> round(sr.Coupons(mean=50, std=5, n=10).b_basis, 1)
    38.2
    """

    mean: float
    std: float
    n: int

    def __post_init__(self) -> None:
        if not (self.n >= 2 and self.std > 0 and np.isfinite([self.mean, self.std]).all()):
            raise InputError("Coupons need n of at least 2, a finite mean and a std above 0.")

    @classmethod
    def from_data(cls, data: Iterable[Any]) -> "Coupons":
        """The same from the measurements themselves.

        Parameters
        ----------
        data : list of float
            At least two different values.

        Returns
        -------
        Coupons
            With their mean, standard deviation and number.
        """
        values = _points(data, 2)
        return cls(float(values.mean()), float(values.std(ddof=1)), len(values))

    @property
    def distribution(self) -> Normal:
        """An input whose mean and std have their normal and chi sampling distributions."""
        chi = stats.chi(self.n - 1, scale=self.std / np.sqrt(self.n - 1))
        return Normal(Normal(self.mean, self.std / np.sqrt(self.n)), chi)

    def basis(self, content: float, confidence: float = 0.95) -> float:
        """A lower tolerance limit.

        Parameters
        ----------
        content : float
            The share of the population that must exceed it.
        confidence : float, default 0.95
            The confidence that it does.

        Returns
        -------
        float
            The limit.
        """
        factor = stats.nct.ppf(confidence, self.n - 1, stats.norm.ppf(content) * np.sqrt(self.n)) / np.sqrt(
            self.n
        )
        return float(self.mean - factor * self.std)

    @property
    def a_basis(self) -> float:
        return self.basis(0.99)

    @property
    def b_basis(self) -> float:
        return self.basis(0.90)
