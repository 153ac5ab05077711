"""A suite of ground motions, sea states or imperfection shapes: a finite sample with no order."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel import limits
from surrel.errors import InputError, suggest
from surrel.inputs.distributions.discrete import Discrete
from surrel.inputs.sets.uncertain import is_number

Label = str | int | float


class Records(Discrete):
    """An input that is one of a suite of equally likely records. The model gets one item of the list.

    The surrogate learns what the records share, and how each departs from it. A result gives the doubt from
    having only so many, apart from its numerical error.

    Parameters
    ----------
    items : list of str, Path or float
        Files, or any labels, in any order. A file is copied into an external solver's run folder, and an
        edit to it sets aside the runs of that record alone.
    folder : str or Path, optional
        What the files' paths start from. Each item must then be a file, and a function gets its full
        path. By default, an external solver's `folder`, or else the current directory.
    description : str, optional
        Shown beside its name in tables and the report.

    Attributes
    ----------
    items : dict
        Each item by its label, under which its runs are stored: itself, or its path as text.

    Examples
    --------
    >>> import surrel as sr
    >>> peaks = {"Friuli": 0.8, "Kobe": 1.3, "Landers": 1.0}
    >>> inputs = {"R": sr.Normal(1.5, 0.2), "record": sr.Records(list(peaks))}
    >>> result = sr.failure_probability(sr.Problem(inputs, lambda R, record: R - peaks[record]))
    >>> round(result.pf, 2), result.suite["labels"]
    (0.06, ['Friuli', 'Kobe', 'Landers'])
    """

    def __init__(
        self, items: Sequence[Any], *, folder: str | Path | None = None, description: str = ""
    ) -> None:
        is_a_list = hasattr(items, "__iter__") and not isinstance(items, str | bytes | dict)
        given = [item.item() if isinstance(item, np.generic) else item for item in items] if is_a_list else []
        if not 2 <= len(given) <= limits.RECORDS:
            raise InputError(
                f"Records takes a list of 2 to {limits.RECORDS} files or labels, not {items!r:.60}."
            )
        labels = [Path(item).as_posix() if isinstance(item, os.PathLike) else item for item in given]
        are_text = all(isinstance(label, str) and label.strip() for label in labels)
        if not (are_text or all(is_number(label) and np.isfinite(label) for label in labels)):
            raise InputError(
                "Records must be all files or names, or all numbers. For anything else, such as arrays, "
                "give labels and look each up in the model."
            )
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"The record {twice[0]!r} is listed twice. Each counts as much as any other.")
        # The order in which they are listed means nothing, so it must change nothing.
        self.items: dict[Label, Any] = dict(sorted(zip(labels, given, strict=True), key=lambda pair: pair[0]))
        self.labels, self.folder = list(self.items), None if folder is None else Path(folder).absolute()
        self._places = {label: place for place, label in enumerate(self.labels)}
        super().__init__(dict.fromkeys(range(len(labels)), 1 / len(labels)), description=description)
        self.slots = {}  # the probabilities are no parameters

    def check_form(self) -> None:
        pass

    def check_values(self, p: Any) -> None:
        pass

    def _steps(self, p: Any) -> Any:
        return ndtri(np.arange(1, len(self.labels)) / len(self.labels))

    def places_of(self, labels: Any) -> Any:
        labels = np.ravel(np.asarray(labels, dtype=object))
        if unknown := [label for label in labels if self.place_of(label) is None]:
            raise InputError(
                f"There is no record '{unknown[0]}'. {suggest(unknown[0], map(str, self.labels))}"
            )
        return np.array([*map(self.place_of, labels)], dtype=float)

    def place_of(self, label: Any) -> int | None:
        """Its value in x."""
        label = Path(label).as_posix() if isinstance(label, os.PathLike) else label
        return self._places.get(label) if np.ndim(label) == 0 else None

    def label_at(self, place: float) -> Label:
        return self.labels[int(self.support.nearest(np.asarray(place)))]

    def middle_score(self, place: int) -> float:
        """A normal score that gives this record."""
        return float(ndtri((place + 0.5) / len(self.labels)))

    def __repr__(self) -> str:
        return f"Records({self.labels!r})"
