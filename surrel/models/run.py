"""One evaluation of a model."""

import hashlib
import json
import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from surrel.errors import SolverError
from surrel.models.versions.observation import Uses

UNNAMED = "value"
"""The name of the response of a model that returns a bare number."""

Inputs = Mapping[str, Any]
"""Numbers, and lists of them; or the label of a record."""

HOPELESS = 4
"""So many failures, and not one success, point to the set-up and not to the inputs."""

LONG_ARRAY = 10_000
"""A longer field or history is an array. As a list it would take four times the memory."""


class Purpose(StrEnum):
    """Why a run was made. The values are stored, and a restarted analysis counts them."""

    INITIAL_DESIGN = "design"
    REFINEMENT = "refine"
    RANDOM_DRAW = "draw"
    SAMPLE = "sample"
    FOLLOW_UP = "follow-up"
    EXPLORATION = "probe"
    FAILURE_DOMAIN_CHECK = "sounding"
    DESCENT = "descent"
    TWIN = "twin"
    PARTNER = "partner"
    RECORD_CHECK = "record"
    MESH_STUDY = "mesh"
    RETRY_NEARBY = "nudge"
    CRASH_EDGE = "edge"
    DIRECT = "direct"
    REPEAT = "repeat"
    IMPORTED = "imported"


@dataclass(frozen=True)
class Run:
    """Inputs by name, and either the responses or the reason why there are none."""

    inputs: Inputs
    responses: Mapping[str, Any] | None = None
    error: str | None = None
    purpose: str = ""
    seconds: float = 0.0
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:16])
    model: str = field(default="", compare=False)
    """The fingerprint of the model that made it, once it is stored."""
    uses: Uses | None = field(default=None, compare=False, repr=False)
    """The files that it was seen to use, until it is stored."""

    def __post_init__(self) -> None:
        for part in ("inputs", "responses"):
            named = getattr(self, part) or {}
            if long := {
                n: np.array(v) for n, v in named.items() if isinstance(v, list) and len(v) > LONG_ARRAY
            }:
                object.__setattr__(self, part, {**named, **long})

    @property
    def failed(self) -> bool:
        return self.responses is None

    @property
    def cost(self) -> float:
        """What it took, by which runs of different models can be weighed: its time."""
        return self.seconds

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The responses as arrays; converting a long list takes a while."""
        return {name: np.asarray(value, dtype=float) for name, value in (self.responses or {}).items()}


def point_key(inputs: Inputs) -> str:
    """Equal for equal points, whatever the order and number type of their inputs."""
    arrays = {
        name: np.asarray(inputs[name], dtype=None if isinstance(inputs[name], str) else float)
        for name in sorted(inputs)
    }
    return json.dumps(
        {
            n: hashlib.sha256(v.tobytes()).hexdigest() if v.size > LONG_ARRAY else v.tolist()
            for n, v in arrays.items()
        }
    )


def as_numbers(inputs: Inputs) -> Inputs:
    """With a number of its own in place of a record's label."""
    return {n: zlib.crc32(v.encode()) if isinstance(v, str) else v for n, v in inputs.items()}


def written(value: Any, digits: int) -> str:
    """One input, for people to read."""
    return value if isinstance(value, str) else f"{value:.{digits}g}"


def with_lists(inputs: Inputs) -> Inputs:
    """As JSON and decks need them."""
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in inputs.items()
    }


def named_responses(returned: Any, rows: int | None = None) -> dict[str, Any]:
    """What a model returned, as arrays by name; `rows` is the number of points of a vectorised call."""
    named = returned if isinstance(returned, Mapping) else {UNNAMED: returned}
    responses = {}
    for name, value in named.items():
        what = f"its response '{name}'" if named is returned else "its result"
        if value is None:
            raise SolverError(
                f"The model returned None as {what}. It must return a number or a dict of numbers."
            )
        array = np.asarray(value) if not isinstance(value, tuple) else np.array(None)
        if array.dtype.kind not in "fiu":
            raise SolverError(
                f"The model returned {value!r:.60} as {what}. It must return a number, or a dict of named "
                "numbers; failure is where the limit state is at most 0."
            )
        if rows is not None and array.shape[:1] != (rows,):
            raise SolverError(
                f"The vectorised model got {rows} points but {what} has the shape {array.shape}. "
                "Return one value for each point, or set vectorized=False."
            )
        single = array.size == (rows or 1)
        responses[str(name)] = (
            array.astype(float).reshape((rows,) if rows else ()) if single else array.astype(float)
        )
    if not responses:
        raise SolverError("The model returned an empty dict. It must return at least one response.")
    return responses


def outcome(responses: Mapping[str, Any]) -> dict[str, Any]:
    """The `responses` or the `error` of a `Run`: one value that is not finite makes it a failed run."""
    for name, value in responses.items():
        if not np.isfinite(value).all():
            what = "the result" if name == UNNAMED else f"the response '{name}'"
            return {"error": f"{what} is {'NaN' if np.isnan(value).any() else 'infinite'}"}
    return {"responses": {name: np.asarray(value).tolist() for name, value in responses.items()}}
