"""An input or a parameter as an engineer would write it in a table."""

from typing import Any

import numpy as np

from surrel.inputs.dependence.copulas import Copula
from surrel.inputs.dependence.given import Given
from surrel.inputs.dependence.joints import PartOf, is_joint
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.discrete import Discrete
from surrel.inputs.distributions.extremes import Maximum
from surrel.inputs.distributions.families import Truncated
from surrel.inputs.distributions.foreign import FromScipy, Tabulated, as_distribution, packages_of
from surrel.inputs.distributions.moments import ByFractile
from surrel.inputs.distributions.second_order import Candidates, Epistemic, Fitted
from surrel.inputs.fields.random_field import RandomField
from surrel.inputs.over_time import Process, Repeated, Time
from surrel.inputs.records import Records
from surrel.inputs.sets.free_pbox import FreePBox
from surrel.inputs.sets.uncertain import Design, Evidence, Fuzzy, Interval, is_number
from surrel.reading.units import in_thousands

_NAMES = {"Gumbel": "Gumbel", "Weibull": "Weibull", "Frechet": "Fréchet", "GEV": "GEV"}
_SLOTS = {
    "std": "standard deviation",
    "cov": "CoV",
    "df": "degrees of freedom",
    "tau": "Kendall's τ",
    "theta": "parameter",
}
# The columns of a table show these, and uncertain parameters get rows of their own.
_IN_THE_COLUMNS = {"mean", "std", "cov"}
_MOST_LISTED = 8


def figure(value: float) -> str:
    return in_thousands(value, 6)


def in_words(spec: Any, with_moments: bool = True) -> str:
    if is_number(spec):
        return figure(spec)
    match spec:
        case list() | tuple() | np.ndarray():
            return f"{figure(min(spec))} to {figure(max(spec))} by point"
        case Design() if spec.only:
            return f"to be chosen from {_some([*map(figure, spec.only)])}"
        case Design():
            return f"to be chosen from {figure(spec.lower)} to {figure(spec.upper)}"
        case Interval():
            return f"between {figure(spec.lower)} and {figure(spec.upper)}"
        case Fuzzy():
            likeliest = " to ".join(map(figure, dict.fromkeys(spec.cut(1))))
            return f"fuzzy, from {' to '.join(map(figure, spec.cut()))}, likeliest {likeliest}"
        case Evidence():
            return "evidence: " + _some(
                [f"{figure(a)} to {figure(b)} ({mass:.0%})" for a, b, mass in spec.table()]
            )
        case Epistemic():
            return f"fixed but unknown: {in_words(spec.dist, with_moments)}"
        case Given():
            return f"= {spec.text}"
        case FreePBox():
            return "any distribution within a band of CDFs"
        case RandomField():
            lengths = " and ".join(map(in_words, spec.lengths.values()))
            return (
                f"{in_words(spec.dist, with_moments)} field at {len(spec.points)} points, with {spec.kernel} "
                f"correlation of length {lengths}"
            )
        case Copula():
            turn = f", rotated by {spec.rotation}°" if spec.rotation else ""
            return f"{spec.family.capitalize()} copula of {', '.join(spec.names)}{turn}: {_slots(spec.slots)}"
    if isinstance(spec, PartOf) or is_joint(spec):
        return "of a joint distribution"
    if labels := getattr(spec, "labels", None) if not isinstance(spec, Distribution) else None:
        return " or ".join(
            f"{label} ({weight:.0%})" for label, weight in zip(labels, spec.weights, strict=True)
        )
    dist = as_distribution(spec)
    return _distribution(dist, with_moments) + (f", {dist.size} values" if dist.size else "")


def _distribution(dist: Distribution, with_moments: bool) -> str:
    match dist:
        case Fitted():
            weights = dist.weights
            types = [
                f"{label} ({weight:.0%})" if len(weights) > 1 else label for label, weight in weights.items()
            ]
            return f"fitted to data: {' or '.join(types)}"
        case Candidates():
            return " or ".join(dist.labels)
        case Records():
            return f"one of {len(dist.labels)} records: {_some([*map(str, dist.labels)])}"
        case Discrete():
            shares = {value: f" ({p:.3g})" if is_number(p) else "" for value, p in dist.probabilities.items()}
            return "discrete: " + _some([f"{value}{share}" for value, share in shares.items()])
        case Truncated():
            ends = [
                f"{word} {in_words(dist.slots[key])}"
                for key, word in (("min", "below"), ("max", "above"))
                if key in dist.slots
            ]
            return f"{_distribution(dist.dist, True)}, cut off {' and '.join(ends)}"
        case Maximum():
            return f"greatest of {in_words(dist.slots['n'])} values, each {_distribution(dist.dist, True)}"
        case Time():
            return f"the age, from {figure(dist.start)} to {figure(dist.end)}"
        case Repeated():
            present = dist.slots["present"]
            chance = (
                ""
                if is_number(present) and present == 1
                else f", present with a chance of {in_words(present)}"
            )
            every = dist.slots["every"]
            every = "year" if is_number(every) and every == 1 else f"{in_words(every)} years"
            return f"{_distribution(dist.dist, with_moments)}, renewed every {every}{chance}"
        case Process():
            return (
                f"{_distribution(dist.dist, with_moments)} process, with {dist.kernel} correlation of length "
                f"{in_words(dist.slots['length'])}"
            )
        case Tabulated():
            return "tabulated density"
        case FromScipy():
            return (
                f"SciPy's {getattr(getattr(dist.frozen, 'dist', None), 'name', type(dist.frozen).__name__)}"
            )
    if "chaospy" in packages_of(theirs := getattr(dist, "dist", None)):
        return f"chaospy's {type(theirs).__name__}"
    family, slots = dist, dict(dist.slots)
    if isinstance(dist, ByFractile):
        family, slots = dist.family, {f"{100 * dist.level:g}% fractile": slots.pop("fractile"), **slots}
    shown = {
        key: value
        for key, value in slots.items()
        if with_moments
        or isinstance(value, Given | list | tuple | np.ndarray)
        or (is_number(value) and key not in _IN_THE_COLUMNS)
    }
    name = _NAMES.get(type(family).__name__, type(family).__name__.lower())
    return f"{name} ({_slots(shown)})" if shown else name


def _slots(slots: dict[str, Any]) -> str:
    return ", ".join(f"{_SLOTS.get(key, key)} {in_words(value)}" for key, value in slots.items())


def _some(items: list[str]) -> str:
    return ", ".join(items[:_MOST_LISTED]) + (
        f", … ({len(items)} in all)" if len(items) > _MOST_LISTED else ""
    )
