"""What a result says of having only so many records, as a table and in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# If fewer records than this carry a pf, resampling them cannot show what a worse one would do.
_TOO_FEW = 5


def _span(ends: list[float]) -> str:
    return f"[{ends[0]:.2e}, {ends[1]:.2e}]"


def table(suite: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    count, quantities = len(suite["labels"]), suite["quantities"]
    more = [f"with {records}" for records, _ in next(iter(quantities.values()))["with_more"]]
    rows = [
        [name, f"{each['pf']:.3e}", _span(each["range"]), *(_span(ends) for _, ends in each["with_more"]),
         str(suite["labels"][int(np.argmax(each["by_record"]))])]
        for name, each in quantities.items()
    ]  # fmt: skip
    return ["", "value", f"95% range, with {count} records", *more, "worst record"], rows


def remarks(suite: Mapping[str, Any]) -> list[str]:
    count, quantities = len(suite["labels"]), suite["quantities"]
    found = [
        f"The 95% intervals, and any verdict, hold for these {count} records. The range shows how far "
        "another suite of as many could move pf. No run narrows it; more records do."
    ]
    if few := [name for name, each in quantities.items() if each["records_that_count"] < _TOO_FEW]:
        found.append(
            f"Fewer than {_TOO_FEW} records carry most of the {few[0]}{' and others' * (len(few) > 1)}. "
            "That range is itself too narrow: a record that is worse than all of these may well exist."
        )
    return found
