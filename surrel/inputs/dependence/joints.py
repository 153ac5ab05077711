"""Joint distributions of SciPy and chaospy, as maps from several normal scores to as many values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.inputs.dependence.copulas import student_variates
from surrel.inputs.dependence.nataf import cholesky_factor
from surrel.inputs.distributions.foreign import packages_of

# chaospy inverts probabilities, and clips them. Beyond this score each value goes on with the slope that it
# has over this last share of the way.
_TRUSTED_SCORE, _LAST_STRETCH = 5.5, 0.1


class Joint:
    def __init__(self, dist: Any) -> None:
        self.dist, self._is_chaospy = dist, "chaospy" in packages_of(dist)
        kind = type(dist).__name__
        if self._is_chaospy:
            self.size = len(dist)
            if dist.interpret_as_integer:
                raise InputError("give discrete marginals as inputs of their own, and join them by a Copula")
            return
        if kind not in ("multivariate_normal_frozen", "multivariate_t_frozen"):
            raise InputError(
                "of SciPy's joint distributions, multivariate_normal and multivariate_t can be inputs; "
                "state others by their marginals, with Given or a Copula"
            )
        self._df = getattr(dist, "df", None)
        self._centre, matrix = (dist.mean, dist.cov) if self._df is None else (dist.loc, dist.shape)
        self.size, scales = len(matrix), np.sqrt(matrix.diagonal())
        self._factor = scales[:, None] * cholesky_factor(matrix / np.outer(scales, scales))

    def __call__(self, z: Array) -> Array:
        if not self._is_chaospy:
            return self._centre + (z if self._df is None else student_variates(z, self._df)) @ self._factor.T
        rows = z.reshape(-1, self.size)
        beyond = np.maximum(np.abs(rows).max(axis=1, keepdims=True) / _TRUSTED_SCORE, 1)
        x, far = self._inverse(rows / beyond), beyond[:, 0] > 1
        if far.any():
            slope = (x[far] - self._inverse((1 - _LAST_STRETCH) * rows[far] / beyond[far])) / _LAST_STRETCH
            x[far] = np.clip(x[far] + slope * (beyond[far] - 1), self.dist.lower, self.dist.upper)
        return x.reshape(z.shape)

    def _inverse(self, z: Array) -> Array:
        return np.array(self.dist.inv(ndtr(z.T)), dtype=float).T


@dataclass(frozen=True)
class PartOf:
    """One variable of a joint distribution or, with no index, all of them as an array."""

    joint: Joint
    index: int | None = None

    @property
    def size(self) -> int | None:
        return self.joint.size if self.index is None else None

    def __call__(self, z: Array) -> Array:
        x = self.joint(z)
        return x if self.index is None else x[..., [self.index]]

    def __repr__(self) -> str:
        kind = type(self.joint.dist).__name__.removesuffix("_frozen")
        return kind if self.index is None else f"variable {self.index + 1} of a {kind}"


def is_joint(spec: Any) -> bool:
    packages = packages_of(spec)
    if "chaospy" in packages:
        return len(spec) > 1
    return "scipy" in packages and type(spec).__module__.endswith("_multivariate")


def by_single_names(inputs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The inputs, with an entry for each name of a key such as ``("a", "b")``."""
    found: dict[Any, Any] = {}
    for key, spec in inputs.items():
        parts = {key: spec}
        if isinstance(key, tuple):
            if not is_joint(spec) or (joint := Joint(spec)).size != len(key):
                raise InputError(f"The inputs {key} need a joint distribution of {len(key)} variables.")
            parts = {name: PartOf(joint, index) for index, name in enumerate(key)}
        if twice := found.keys() & parts.keys():
            raise InputError(f"The input '{twice.pop()}' is given twice.")
        found |= parts
    return found


def chaospy_parts(inputs: Mapping[str, Any]) -> dict[str, PartOf]:
    """Those of chaospy's single variables that depend on each other, or are elements of one joint."""
    # chaospy has no public way to tell which variables depend on which.
    singles = {
        name: spec for name, spec in inputs.items() if "chaospy" in packages_of(spec) and len(spec) == 1
    }
    parts, joints = {}, dict[int, Joint]()
    for name, spec in singles.items():
        if (parent := spec._parameters.get("parent")) is not None:
            joint = joints.setdefault(id(parent), Joint(parent))
            parts[name] = PartOf(joint, int(spec._parameters["index"]))
    others = {id(spec): spec for name, spec in singles.items() if name not in parts}
    sources = {key: spec._dependencies[0] for key, spec in others.items()}
    linked = [key for key in others if any(sources[key] & sources[other] for other in others if other != key)]
    if linked or any(spec.stochastic_dependent for spec in others.values()):
        import chaospy

        try:
            joint = Joint(chaospy.J(*(others[key] for key in linked)))
            joint(np.zeros((2, joint.size)))
            assert all(key in linked for key, spec in others.items() if spec.stochastic_dependent)
        except Exception:
            names = [
                name for name, spec in singles.items() if name not in parts and spec.stochastic_dependent
            ]
            raise InputError(
                f"chaospy cannot sample {', '.join(names)} with the other inputs. Give every variable that "
                "they depend on as an input too, or state the dependence with Given."
            ) from None
        parts |= {
            name: PartOf(joint, linked.index(id(spec)))
            for name, spec in singles.items()
            if id(spec) in linked
        }
    return parts
