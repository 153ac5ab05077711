"""Dependence that a correlation cannot state, above all in the tails."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.dependence import archimedean
from surrel.inputs.dependence.nataf import cholesky_factor
from surrel.inputs.distributions.base import Values
from surrel.inputs.sets.uncertain import is_number

FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank")
_ELLIPTICAL = FAMILIES[:2]
_OTHER_NAMES = {"normal": "gaussian", "t": "student"}
# Which of two variables each rotation turns round; with more variables, 180 turns them all.
_TURNED = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}
# Kendall's τ is kept this far from 0 and from 1, where the families' formulas have only limits.
_NEAR_ZERO, _GREATEST_TAU = 1e-9, 0.99
# The polynomials behind Gumbel's and Frank's copulas are tested up to so many variables.
_MOST_VARIABLES = 50
# Student's quantiles are reliable out to this normal score.
_STUDENT_REACH = 12.0


class Copula:
    """The dependence of several inputs, whatever their own distributions. Give it to a problem as `copula`.

    Parameters
    ----------
    family : {"gaussian", "student", "clayton", "gumbel", "frank"}
        Clayton's inputs are low together, Gumbel's high together, and Student's both. Under the other two,
        extremes seldom coincide.
    names : list of str
        The inputs. An array counts with all its elements, or name one as ``"E[0]"``.
    tau : float, set or distribution, optional
        Kendall's rank correlation, which is the same for every pair.
    theta : float, set or distribution, optional
        The family's own parameter in place of `tau`; for the first two, their correlation.
    rotation : {0, 90, 180, 270}, default 0
        180 swaps the high and the low tails. For two inputs, 90 turns the first round and 270 the second,
        which makes the dependence negative whatever the sign of `tau` or `theta`.
    df : float, set or distribution, optional
        Student's degrees of freedom, by default 4. The fewer, the more often extremes coincide.

    Attributes
    ----------
    family, names, rotation
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"a": sr.Normal(10, 1), "b": sr.Normal(10, 1)}
    >>> copula = sr.Copula("clayton", ["a", "b"], tau=sr.Interval(0.3, 0.5))
    >>> sr.Problem(inputs, "a + b - 15.5", copula=copula).parameters
    ['copula(a, b).tau']
    """

    def __init__(
        self,
        family: str,
        names: Sequence[str],
        tau: Any = None,
        *,
        theta: Any = None,
        rotation: int = 0,
        df: Any = None,
    ) -> None:
        self.family = _OTHER_NAMES.get(str(family).lower(), str(family).lower())
        self.names, self.rotation = (names,) if isinstance(names, str) else tuple(names), rotation
        stated = {"tau": tau, "theta": theta, "df": 4 if df is None and self.family == "student" else df}
        self.slots = {key: value for key, value in stated.items() if value is not None}

    def check_form(self, count: int) -> None:
        if self.family not in FAMILIES:
            raise InputError(f"there is no family '{self.family}'. {suggest(self.family, FAMILIES)}")
        if ("tau" in self.slots) == ("theta" in self.slots):
            raise InputError("give either tau or theta")
        if "df" in self.slots and self.family != "student":
            raise InputError("only Student's copula has df")
        if count < 2 or (count > _MOST_VARIABLES and self.family not in _ELLIPTICAL):
            raise InputError(f"it needs from 2 to {_MOST_VARIABLES} variables, not {count}")
        if self.rotation not in (_TURNED if count == 2 else (0, 180)):
            raise InputError("rotation must be 0 or 180; or for two variables, 90 or 270")

    def check_values(self, p: Values, count: int) -> None:
        key = "tau" if "tau" in p else "theta"
        if self.rotation in (90, 270):
            if np.min(p[key]) < 0 < np.max(p[key]):
                raise InputError(f"with rotation={self.rotation}, {key} must keep one sign")
            p = {**p, key: np.abs(p[key])}
        least, most = self._range(key, count)
        if not least <= np.min(p[key]) <= np.max(p[key]) <= most:
            remedy = "rotation=90 or 270 gives negative dependence" if np.min(p[key]) < 0 <= least else ""
            raise InputError(
                f"{key} must lie between {least:.4g} and {most:.4g}; "
                f"{remedy or 'for inputs that move as one, give a correlation of 1 or −1'}"
            )
        if np.min(p.get("df", 1)) < 1:
            raise InputError("df must be at least 1")

    def _range(self, key: str, count: int) -> tuple[float, float]:
        if self.family in _ELLIPTICAL:
            least = -_GREATEST_TAU if count == 2 else float(2 / np.pi * np.arcsin(-1 / (count - 1)))
        else:
            least = -_GREATEST_TAU if count == 2 and self.family == "frank" else 0.0
        if key == "tau":
            return least, _GREATEST_TAU
        ends = np.round(self._theta({"tau": np.array([least, _GREATEST_TAU])}, signed=True), 6)
        return float(ends[0]), float(ends[1])

    def _theta(self, p: Values, signed: bool = False) -> Array:
        """The family's own parameter. Rare draws of a prior are brought within its range."""
        if "theta" in p:
            least, most = self._range("theta", 2)
            theta = np.clip(np.abs(p["theta"]) if self.rotation in (90, 270) else p["theta"], least, most)
            return np.where(np.abs(theta) < _NEAR_ZERO, _NEAR_ZERO, theta)
        tau = np.abs(p["tau"]) if self.rotation in (90, 270) and not signed else np.asarray(p["tau"])
        if self.family in _ELLIPTICAL:
            return np.sin(np.pi / 2 * np.clip(tau, -_GREATEST_TAU, _GREATEST_TAU))
        if self.family == "frank":
            size = np.clip(np.abs(tau), _NEAR_ZERO, _GREATEST_TAU)
            return np.where(tau < 0, -1, 1) * archimedean.frank_theta(size)
        tau = np.clip(tau, _NEAR_ZERO, _GREATEST_TAU)
        return 2 * tau / (1 - tau) if self.family == "clayton" else 1 / (1 - tau)

    def scores(self, z: Array, p: Values) -> Array:
        """From independent normal scores, on the last axis, to dependent ones."""
        count, theta = z.shape[-1], self._theta(p)
        signs: Any = _TURNED[self.rotation] if count == 2 else _TURNED[self.rotation][0]
        if self.family in _ELLIPTICAL:
            factor = cholesky_factor(np.where(np.eye(count, dtype=bool), 1.0, theta[..., None, None]))
            white = student_variates(z * signs, p["df"]) if "df" in p else z * signs
            mixed = np.einsum("...ij,...j->...i", factor, white)
            return signs * (_student_scores(mixed, np.asarray(p["df"])[..., None]) if "df" in p else mixed)
        if self.family == "frank" and count == 2:  # it is symmetric, so a negative θ turns one variable round
            signs = signs * np.where(theta[..., None] < 0, (1, -1), 1)
        theta = np.broadcast_to(np.abs(theta), z.shape[:-1])
        return signs * getattr(archimedean, self.family)(z * signs, theta)

    def __repr__(self) -> str:
        shown = [f"{k}={v:.10g}" if is_number(v) else f"{k}={v!r}" for k, v in self.slots.items()]
        turn = [f"rotation={self.rotation}"] if self.rotation else []
        return f"Copula({', '.join([repr(self.family), repr(list(self.names)), *shown, *turn])})"


def student_variates(z: Array, df: Any) -> Array:
    """Uncorrelated variates of the multivariate Student distribution, one after another."""
    variates, squares = np.empty_like(z), np.maximum(df, 1.0)
    for k in range(z.shape[-1]):
        freedom, tail = np.maximum(df, 1.0) + k, ndtr(-np.minimum(np.abs(z[..., k]), _STUDENT_REACH))
        variates[..., k] = -np.sign(z[..., k]) * stdtrit(freedom, tail) * np.sqrt(squares / freedom)
        squares = squares + variates[..., k] ** 2
    return variates


def _student_scores(t: Array, df: Array) -> Array:
    return -np.sign(t) * ndtri(np.maximum(stdtr(np.maximum(df, 1.0), -np.abs(t)), 1e-300))
