"""The file format of saved surrogates: JSON with a version, and no pickle."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from surrel.errors import StoreError

FORMAT, VERSION = "surrel-surrogate", 3


def _plain(value: Any) -> Any:
    # Distributions are dropped: a fitted expansion keeps their recurrences, which is all that it needs.
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else None


def write(path: str | Path, kind: str, parameters: dict[str, Any], state: dict[str, Any]) -> None:
    parameters = {key: None if key == "distributions" else value for key, value in parameters.items()}
    content = {"format": FORMAT, "version": VERSION, "kind": kind, "parameters": parameters, "state": state}
    Path(path).write_text(json.dumps(content, default=_plain), encoding="utf-8")


@contextmanager
def reading(path: str | Path, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    try:
        content = json.loads(Path(path).read_bytes())
        if content["format"] != FORMAT:
            raise ValueError("another format")
        if content["version"] > VERSION:
            raise StoreError(
                f"{path} was saved by a newer surrel (format {content['version']}). Upgrade surrel."
            )
        if content["kind"] != kind:
            raise StoreError(f"{path} holds a {content['kind']}. Read it with {content['kind']}.load.")
        yield content["parameters"], content["state"]
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise StoreError(f"{path} cannot be read as a saved surrogate: {error}") from None
