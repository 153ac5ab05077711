"""The report's own tables, from a study's description."""

from collections.abc import Mapping, Sequence
from typing import Any

from surrel.reading.units import handy
from surrel.results.base import NOTHING, SURROGATE_NAMES, Result, Table, assignments, column

# So many columns of numbers fit across an A4 page.
_COLUMNS_OF_RUNS = 7
_FIGURES = {"mean": "mean", "cov": "CoV", "low": "5% value", "high": "95% value"}
_ESTIMATORS = {
    "auto": "importance or subset sampling",
    "mc": "Monte Carlo",
    "importance": "importance sampling",
    "subset": "subset simulation",
    "form": "FORM",
    "sorm": "SORM",
}


def _of_columns(columns: Mapping[str, Sequence[str]]) -> Table:
    """Without those that hold nothing."""
    kept = {heading: cells for heading, cells in columns.items() if set(cells) != {NOTHING}}
    return [heading.strip() for heading in kept], [*map(list, zip(*kept.values(), strict=True))]


def _in_a_handy_unit(row: Mapping[str, Any]) -> dict[str, Any]:
    keys = [key for key in ("mean", "low", "high") if row[key]]
    factor, unit = handy(row.get("unit", ""), [end for key in keys for end in row[key]])
    return {**row, "unit": unit, **{key: [end / factor for end in row[key]] for key in keys}}


def _scaled(name: str, values: Sequence[Any], units: Mapping[str, str]) -> tuple[str, list[Any]]:
    """The name with its unit, and the values in that."""
    if not units.get(name) or any(isinstance(value, str) for value in values):
        return name, list(values)
    factor, unit = handy(units[name], values)
    return f"{name} [{unit}]", [value and value / factor for value in values]


def inputs(description: Mapping[str, Any]) -> Table:
    if "table" not in description:  # as earlier releases stored it
        return ["input", "stated as"], [[each["name"], each["text"]] for each in description["inputs"]]
    rows = [*map(_in_a_handy_unit, description["table"])]
    columns = {"input": [row["name"] for row in rows]}
    columns |= {key: [row.get(key) or NOTHING for row in rows] for key in ("description", "unit")}
    columns["distribution"] = [row["kind"] for row in rows]
    for key, heading in _FIGURES.items():
        ends = [end for row in rows for end in row[key] or (None, None)]
        cells = [NOTHING if end is None else f"{end:.3f}" for end in ends] if key == "cov" else column(ends)
        columns[heading] = [
            low if low == high else f"{low}\u00a0to {high}"
            for low, high in zip(cells[::2], cells[1::2], strict=True)
        ]
    return _of_columns(columns)


def assumptions(description: Mapping[str, Any]) -> list[list[str]]:
    """Rows of all else that was stated: uncertain parameters, dependence, model error, priors and data."""
    units = {
        f"{each['name']}.{slot}": f", in {each['unit']}"
        for each in description["inputs"]
        for slot in ("mean", "std", "fractile")
        if each.get("unit")
    }
    rows = [
        [
            each["name"] + units.get(each["name"], ""),
            f"{each['text']}{', before the data' if each['is_learnt'] else ''}",
        ]
        for each in description.get("parameters", [])
        if not each["name"].startswith(("correlation(", "copula("))
    ]
    rows += [
        [f"correlation of {', '.join(each['pair'])}", each["text"]] for each in description["correlation"]
    ]
    rows += [["dependence", copula] for copula in description.get("copulas", [])]
    rows += [["model error", description["model_error"]]] if description["model_error"] else []
    rows += [[each["name"], each["text"]] for key in ("data", "given") for each in description.get(key, [])]
    return rows + [["calibration", data] for data in description.get("calibrations", [])]


def nominal_run(run: Mapping[str, Any], units: Mapping[str, str]) -> Table:
    given = (_scaled(name, [value], units) for name, value in run["inputs"].items())
    values = [
        *(("input", name, value) for name, (value,) in given),
        *(("response", *item) for item in run["responses"].items()),
    ]
    if run["limit_state"] is not None:
        values.append(("limit state", "safe" if run["limit_state"] > 0 else "failed", run["limit_state"]))
    kinds, names, numbers = zip(*values, strict=True)
    return _of_columns({"at the nominal point": kinds, "name": names, "value": column(numbers, 5)})


def runs(listed: Sequence[Mapping[str, Any]], units: Mapping[str, str]) -> list[Table]:
    """With many columns, several tables, which share the numbers of the runs."""
    columns: dict[str, list[str]] = {}
    for part, mark in (("inputs", ""), ("responses", " ")):
        for name in dict.fromkeys(name for run in listed for name in run[part]):
            heading, values = _scaled(name, [run[part].get(name) for run in listed], {} if mark else units)
            cells = column(values, 5, alike=True)
            columns[heading + mark] = [
                "failed" if cell == NOTHING and run["failed"] else cell
                for cell, run in zip(cells, listed, strict=True)
            ]
    names, numbers = [*columns], {"run ": [str(number + 1) for number in range(len(listed))]}
    width = -(-len(names) // -(-len(names) // _COLUMNS_OF_RUNS)) if names else 1
    return [
        _of_columns(numbers | {name: columns[name] for name in names[k : k + width]})
        for k in range(0, len(names), width)
    ]


def failed_runs(listed: Sequence[Mapping[str, Any]]) -> Table:
    rows = [[assignments(run["inputs"]) or NOTHING, run["error"]] for run in listed]
    return ["inputs", "cause"], rows


def settings(results: Sequence[Result]) -> Table:
    used = [result.settings for result in results]
    return _of_columns(
        {
            "analysis": [result.title for result in results],
            "surrogate": [
                SURROGATE_NAMES.get(each["surrogate"], each["surrogate"] or "none") for each in used
            ],
            "pf by": [
                _ESTIMATORS["importance" if result.method == "lifetime" else result.settings["estimator"]]
                for result in results
            ],
            "tolerance": [f"{each['tol']:.1%}" for each in used],
            "seed": [str(each["seed"]) for each in used],
            "new runs": [str(result.calls) for result in results],
        }
    )
