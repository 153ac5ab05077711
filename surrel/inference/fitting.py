"""Inputs from sparse data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inference.bayes import learn
from surrel.inference.observations import observations, typical_values
from surrel.inference.transport import MixtureTransport
from surrel.inputs.beliefs import Branch, Candidates, Fitted, JointBelief
from surrel.inputs.distributions import Exponential, Gamma, Gumbel, LogNormal, Normal, Weibull
from surrel.inputs.foreign import Tabulated, as_distribution
from surrel.inputs.input_map import InputMap
from surrel.inputs.parameters import naming
from surrel.inputs.variable import Distribution
from surrel.tables import read_table

FAMILIES = {kind.__name__.lower(): kind for kind in (Normal, LogNormal, Gumbel, Weibull, Gamma, Exponential)}
DEFAULT_FAMILIES = ("normal", "lognormal", "gumbel", "weibull")


def read_data(
    path: str | Path, columns: Sequence[str] | None = None, sheet: str | None = None
) -> dict[str, list[Any]]:
    """Observations by column from a CSV or xlsx file; by default, of all columns that hold numbers.

    A point is a number; ``[4.68, 5.75]`` and ``>30`` become (lower, upper) pairs.
    """
    table = read_table(path, sheet)
    return {
        name: [lower if lower == upper else (lower, upper) for lower, upper in table.observations(name)]
        for name in (table.numeric_columns() if columns is None else columns)
    }


def _family(name: Any) -> Any:
    key = getattr(name, "__name__", name)
    if not isinstance(key, str) or key.lower() not in FAMILIES:
        raise InputError(f"There is no family '{key}' to fit. {suggest(key, FAMILIES)}")
    return FAMILIES[key.lower()]


def _summary(data: Array) -> tuple[float, float]:
    """A rough centre and spread, on which the vague priors are set."""
    values, widths = typical_values(data), np.ptp(data, axis=1)
    spread = np.sqrt(
        values.var(ddof=len(values) > 1) + np.mean(np.where(np.isfinite(widths), widths, 0) ** 2) / 12
    )
    if len(values) < 2 or spread == 0:
        raise InputError(
            "A fit needs at least two different observations. With fewer, give a prior and use update."
        )
    return float(values.mean()), float(spread)


def _vague(family: Any, centre: float, spread: float) -> Distribution:
    """Priors so wide that the data decide, yet proper and alike, so that Bayes factors mean something."""
    if family is Exponential:
        return Exponential(stats.lognorm(1.5, scale=centre))
    positive = "mean" in family.positive
    mean = (
        stats.lognorm(min(10 * spread / centre, 1.5), scale=centre)
        if positive
        else Normal(centre, 10 * spread)
    )
    return family(mean, stats.lognorm(1.5, scale=spread))


def fit(data: Iterable[Any], families: Any = DEFAULT_FAMILIES, *, seed: int = 0) -> Fitted:
    """An input with the posterior of its parameters and, among several `families`, of its type.

    Parameters
    ----------
    data
        Numbers, (lower, upper) pairs, or text such as ``">30"``.
    families : str, sequence of str, or a distribution
        From normal, lognormal, gumbel, weibull, gamma and exponential, with vague priors and equal prior
        weights. Or a distribution or `Candidates` whose parameters carry your own priors.

    Returns
    -------
    An input for `hierarchical` and `single_loop`. Its `weights` and `bayes_factors` compare the types.

    Examples
    --------
    >>> strength = fit([31.2, 28.9, (33, 35), 30.4, ">29"], ["normal", "lognormal"])
    >>> sorted(strength.weights)
    ['lognormal', 'normal']
    """
    with naming("The data"):
        rows = observations(data)
    prior = families
    if not isinstance(families, Distribution):
        kinds = [_family(name) for name in ([families] if isinstance(families, str | type) else families)]
        centre, spread = _summary(rows)
        possible = [
            kind for kind in kinds if "mean" not in kind.positive or (rows[:, 1].min() > 0 and centre > 0)
        ]
        if not possible:
            raise InputError(
                "The data include values of 0 or less, which these families cannot give. Try 'normal'."
            )
        dists = [_vague(kind, centre, spread) for kind in possible]
        prior = dists[0] if len(dists) == 1 else Candidates([(dist, 1 / len(dists)) for dist in dists])
    inputs = InputMap({"data": prior})
    if inputs.parameters.sets or not inputs.parameters.believed:
        raise InputError("The parameters to fit need distributions as their priors, not numbers or sets.")
    (belief,) = learn(inputs, {"data": rows}, seed)
    slots = inputs.variables["data"].slots
    keys = {inputs.parameters.names[slot.index]: key for key, slot in slots.items() if slot.index is not None}
    return Fitted(prior, belief.renamed(keys.__getitem__), rows)


def nonparametric(data: Iterable[Any], nodes: int | None = None, *, name: str | None = None) -> Tabulated:
    """The density of greatest likelihood, linear between `nodes` points over the range of the data.

    By default there are about 2√n nodes: with more, it collapses into spikes at the few point values.
    It suits an input, a parameter or a correlation (Nannapaneni and Mahadevan, equation 4). It has no tails
    beyond the data. A weak pull towards the uniform density keeps it from vanishing between observations.
    """
    with naming("The data"):
        rows = observations(data)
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
        shares = (shares * (likelihood @ (1 / (shares @ likelihood))) + 0.1 * areas) / (len(rows) + 0.1)
    return Tabulated(x, shares / areas, name=name)


def _points(data: Iterable[Any], least: int) -> Array:
    with naming("The data"):
        rows = observations(data)
    if (rows[:, 0] != rows[:, 1]).any() or len(np.unique(rows)) < least:
        raise InputError(
            f"This needs at least {least} different point values and no intervals. Use fit() instead."
        )
    return rows[:, 0]


def bootstrap(data: Iterable[Any], family: Any = "normal", *, resamples: int = 4000, seed: int = 0) -> Fitted:
    """An input whose mean and std have their joint bootstrap distribution."""
    values, kind = _points(data, 3), _family(family)
    if kind is Exponential or ("mean" in kind.positive and values.min() <= 0):
        raise InputError(
            f"The bootstrap of a mean and std does not suit these data with the family '{family}'."
        )
    rng = np.random.default_rng(seed)
    drawn = (rng.choice(values, len(values)) for _ in range(resamples))
    moments = np.array([(sample.mean(), sample.std(ddof=1)) for sample in drawn if np.ptp(sample)])
    prior = _vague(kind, values.mean(), values.std(ddof=1))
    scores = np.column_stack(
        [as_distribution(prior.slots[key]).score_of(m) for key, m in zip(prior.slots, moments.T, strict=True)]
    )
    branch = Branch({}, 1.0, tuple(prior.slots), MixtureTransport(scores, seed, 3))
    return Fitted(prior, JointBelief((branch,), {"method": "bootstrap", "converged": True}), None)


@dataclass(frozen=True)
class Coupons:
    """What `n` specimens with this sample `mean` and `std` say of a normal strength."""

    mean: float
    std: float
    n: int

    def __post_init__(self) -> None:
        if not (self.n >= 2 and self.std > 0 and np.isfinite([self.mean, self.std]).all()):
            raise InputError("Coupons need n of at least 2, a finite mean and a std above 0.")

    @classmethod
    def from_data(cls, data: Iterable[Any]) -> "Coupons":
        values = _points(data, 2)
        return cls(float(values.mean()), float(values.std(ddof=1)), len(values))

    @property
    def distribution(self) -> Normal:
        """An input whose mean and std have their normal and chi sampling distributions."""
        chi = stats.chi(self.n - 1, scale=self.std / np.sqrt(self.n - 1))
        return Normal(Normal(self.mean, self.std / np.sqrt(self.n)), chi)

    def basis(self, content: float, confidence: float = 0.95) -> float:
        """The value that the share `content` of the population exceeds, with this confidence."""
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
