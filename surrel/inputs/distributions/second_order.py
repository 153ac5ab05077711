"""Second-order probability: priors and posteriors of values, types and parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.distributions.base import Distribution, Support, Values
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.sets.uncertain import check_masses
from surrel.plots.inputs import probability_plot
from surrel.plots.style import figure_of

# Below this p-value a family is said not to fit. With wide priors the test is cautious, and raises far fewer
# false alarms than that.
_POOR_FIT = 0.05
# Fewer values than this cannot fix a location and a scale.
_FEW_UNCENSORED = 3


class Epistemic:
    """An input that is fixed but unknown, with a distribution for what is known of it.

    A plain distribution as an input is scatter, which is part of pf. This one spreads pf instead, in
    `hierarchical`.

    Parameters
    ----------
    dist : distribution
        The prior of the value, with plain numbers as its parameters.
    name : str, optional
        Uses with the same name are one shared parameter. Without a name, each use is a parameter of its own.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    dist : distribution
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Problem({"t": sr.Epistemic(sr.Normal(10, 1)), "S": sr.Gumbel(5, 1)}, "t - S").parameters
    ['t']
    """

    def __init__(self, dist: Any, *, name: str | None = None, unit: str = "", description: str = "") -> None:
        self.dist, self.name = dist, name
        self.unit, self.description = (
            unit or getattr(dist, "unit", ""),
            description or getattr(dist, "description", ""),
        )

    def __repr__(self) -> str:
        return f"Epistemic({as_distribution(self.dist)!r})"


@dataclass(frozen=True)
class Choice:
    """A parameter that is the index of one of several weighted alternatives."""

    weights: tuple[float, ...]
    labels: tuple[str, ...]
    name: None = None

    def at_score(self, v: Array) -> Array:
        return np.searchsorted(np.cumsum(self.weights)[:-1], ndtr(v), side="right").astype(float)

    def score_of(self, index: Any) -> Array:
        """The normal score in the middle of an alternative's share."""
        return ndtri(np.cumsum(self.weights) - np.array(self.weights) / 2)[np.asarray(index, dtype=int)]


class Candidates(Distribution):
    """An input whose type of distribution is one of several, each with a probability.

    For an input X, the choice is the parameter ``"X.type"``, and the others are called like
    ``"X.lognormal.mean"``.

    Parameters
    ----------
    candidates : list of (distribution, weight)
        The weights sum to 1.
    size : int, optional
        Makes so many independent copies of one type, which the model gets as one array.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    labels : tuple of str
        The name of each candidate.
    weights : tuple of float
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Candidates([(sr.Normal(50, 5), 0.3), (sr.LogNormal(50, 5), 0.7)]).labels
    ('normal', 'lognormal')
    """

    def __init__(
        self,
        candidates: Sequence[tuple[Any, float]],
        *,
        size: int | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        try:
            pairs = [(dist, weight) for dist, weight in candidates]
        except (TypeError, ValueError):
            raise InputError("Candidates takes a list of (distribution, weight).") from None
        self.dists = [as_distribution(dist) for dist, _ in pairs]
        self.weights = tuple(weight for _, weight in pairs)
        names = [type(dist).__name__.lower() for dist in self.dists]
        self.labels = tuple(n if names.count(n) == 1 else f"{n}{i + 1}" for i, n in enumerate(names))
        slots: dict[str, Any] = {"type": Choice(self.weights, self.labels)}
        for label, dist in zip(self.labels, self.dists, strict=True):
            slots |= {f"{label}.{key}": value for key, value in dist.slots.items()}
        self.positive = tuple(
            f"{label}.{key}"
            for label, dist in zip(self.labels, self.dists, strict=True)
            for key in dist.positive
        )
        super().__init__(slots, size, None, unit, description)
        if all(supports := [dist.support for dist in self.dists]):
            listed = [each.values for each in supports if each]
            self.support = Support(
                tuple(sorted({v for values in listed for v in values})) if all(listed) else ()
            )

    def _own(self, index: int, p: Values) -> Values:
        return {key: p[f"{self.labels[index]}.{key}"] for key in self.dists[index].slots}

    def check_form(self) -> None:
        check_masses(self.weights, "the weights of the candidates")
        for dist in self.dists:
            if isinstance(dist.base, Candidates | Fitted):
                raise InputError(
                    "candidates cannot be nested or fitted one by one; give fit() several families"
                )
            dist.check_form()

    def check_values(self, p: Values) -> None:
        for index, dist in enumerate(self.dists):
            dist.check_values(self._own(index, p))

    def _select(self, function: str, at: Array, p: Values) -> Array:
        result: Any = 0.0
        for index in np.unique(p["type"]).astype(int):
            value = getattr(self.dists[index], function)(at, self._own(index, p))
            result = np.where(p["type"] == index, value, result)
        return result

    def quantile(self, z: Array, p: Values) -> Array:
        return self._select("quantile", z, p)

    def score(self, x: Array, p: Values) -> Array:
        return self._select("score", x, p)

    def log_density(self, x: Array, p: Values) -> Array:
        return self._select("log_density", x, p)

    def __repr__(self) -> str:
        shown = (f"({dist!r}, {weight:.4g})" for dist, weight in zip(self.dists, self.weights, strict=True))
        return f"Candidates([{', '.join(shown)}])"


@dataclass(frozen=True)
class Branch:
    """The posterior of the continuous parameters, given one combination of types."""

    types: Mapping[str, int]
    weight: float
    names: tuple[str, ...]
    transport: Callable[[Array], Array]
    """From independent normal scores to dependent ones on the scale of the priors."""
    log_evidence: float = 0.0
    correction: Callable[[Array], Array] | None = None
    """If `transport` is approximate: at its results, the true density over the one that it gives."""
    joint_prior: Callable[[Array], Array] | None = None
    """If the priors are not independent: from the results of `transport` to the scores of each prior."""


@dataclass(frozen=True)
class JointPosterior:
    """The joint distribution of several parameters, from data, in place of their priors."""

    branches: tuple[Branch, ...]
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    apart: tuple["JointPosterior", ...] | None = None
    """If paired data joined several inputs: what each learns alone, for when another is replaced."""

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys(name for branch in self.branches for name in (*branch.types, *branch.names))
        )

    def warnings(self, subject: str) -> list[str]:
        """What the data leave in doubt. `subject` names them."""
        found, notes = self.diagnostics, []
        if found.get("goodness_of_fit", 1) < _POOR_FIT:
            notes.append(
                f"{subject} do not follow the distribution (Anderson-Darling test, p = "
                f"{found['goodness_of_fit']:.2g}), so its tails cannot be trusted. Look at the probability "
                "plot, and try another family, or FreePBox.from_data."
            )
        if (count := found.get("uncensored", np.inf)) < min(_FEW_UNCENSORED, found.get("observations", 0)):
            notes.append(
                f"{subject} are all censored{f' but {count}' if count else ''}, so the priors decide much of "
                "the result. Choose them with care, or use FreePBox.from_data."
            )
        return notes

    def renamed(self, rename: Callable[[str], str]) -> "JointPosterior":
        branches = (
            replace(b, types={rename(k): v for k, v in b.types.items()}, names=tuple(map(rename, b.names)))
            for b in self.branches
        )
        return replace(self, branches=tuple(branches))


class Fitted(Distribution):
    """An input that was learnt from data, as `fit` and `bootstrap` return it.

    Attributes
    ----------
    weights : dict
        The posterior probability of each candidate type.
    bayes_factors : dict
        Each type's marginal likelihood over the best one's.
    prior : distribution
        The family or `Candidates`, with the priors of its parameters.
    """

    def __init__(self, prior: Distribution, posterior: JointPosterior, data: Array | None) -> None:
        super().__init__(prior.slots, prior.size)
        self.prior, self.posterior, self.data = prior, posterior, data
        self.positive, self.support = prior.positive, prior.support
        self.band: Mapping[str, Any] = {}
        """Its CDF and the data, for `plot`."""
        self.source = ""
        """The table from which the data came, if any."""

    def plot(self) -> Any:
        """Draw a probability plot: the data against the fitted CDF and its 95% band.

        Returns
        -------
        matplotlib.figure.Figure
            Ticks along its lower edge mark the censored values.
        """
        return figure_of([partial(probability_plot, self.band)], managed=True)

    def check_values(self, p: Values) -> None:
        self.prior.check_values(p)

    def quantile(self, z: Array, p: Values) -> Array:
        return self.prior.quantile(z, p)

    def score(self, x: Array, p: Values) -> Array:
        return self.prior.score(x, p)

    def log_density(self, x: Array, p: Values) -> Array:
        return self.prior.log_density(x, p)

    @property
    def belief(self) -> JointPosterior:
        """The released name of `posterior`."""
        return self.posterior

    @property
    def weights(self) -> dict[str, float]:
        """The posterior probability of each candidate type."""
        return {label: branch.weight for label, branch in self._by_type().items()}

    @property
    def bayes_factors(self) -> dict[str, float]:
        """Each type's marginal likelihood over the best one's."""
        best = max(branch.log_evidence for branch in self.posterior.branches)
        return {label: float(np.exp(branch.log_evidence - best)) for label, branch in self._by_type().items()}

    def _by_type(self) -> dict[str, Branch]:
        labels = getattr(self.prior, "labels", (type(self.prior).__name__.lower(),))
        return {labels[next(iter(branch.types.values()), 0)]: branch for branch in self.posterior.branches}

    def __repr__(self) -> str:
        types = ", ".join(f"{label} {weight:.3g}" for label, weight in self.weights.items())
        return f"Fitted({types}; {self.posterior.diagnostics['method']})"
