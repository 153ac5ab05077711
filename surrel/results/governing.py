"""What governs, as tables."""

from collections.abc import Mapping
from typing import Any

from surrel.reading.units import handy
from surrel.results.base import NOTHING, Table, beta_text, column, number

# Rows for inputs: at most so many, and beyond the first few only those whose importance is at least this.
_MOST_ROWS, _ALWAYS_SHOWN, _LEAST_IMPORTANCE = 20, 8, 0.002


def mode_name(mode: Mapping[str, Any], place: int) -> str:
    """A system's component, or else a number and the inputs that lead."""
    leading = sorted(mode["alpha"].items(), key=lambda item: -abs(item[1]))[:2]
    words = [f"{'low' if alpha > 0 else 'high'} {name}" for name, alpha in leading if alpha**2 > 0.1]
    return f"{place}: {mode['name'] or ', '.join(words) or 'many inputs'}"


def modes_table(modes: list[dict[str, Any]]) -> Table:
    rows = [
        [mode_name(mode, place), f"{mode['share']:.0%}", number(mode["pf"]), beta_text(mode["pf"])]
        for place, mode in enumerate(modes, 1)
    ]
    return ["mode of failure", "share", "pf", "β"], rows


def inputs_table(mode: Mapping[str, Any], units: Mapping[str, str] | None = None) -> Table:
    ranked = sorted(mode["alpha"], key=lambda name: -abs(mode["alpha"][name]))
    names = [
        n
        for k, n in enumerate(ranked[:_MOST_ROWS])
        if k < _ALWAYS_SHOWN or mode["alpha"][n] ** 2 > _LEAST_IMPORTANCE
    ]
    point, factors = mode["design_point"], [mode["partial_factors"].get(name, {}) for name in names]
    is_field = {name: f"mean({name})" in point for name in names}
    values = [point.get(f"mean({name})" if is_field[name] else name) for name in names]
    scales = [
        handy((units or {}).get(n.partition("[")[0], ""), [v]) for n, v in zip(names, values, strict=True)
    ]

    def scaled(numbers: list[Any]) -> list[Any]:
        return [
            n / factor if n and factor != 1 else n for n, (factor, _) in zip(numbers, scales, strict=True)
        ]

    columns = {
        "input": [f"{name}, its mean" if is_field[name] else name for name in names],
        "unit": [unit or NOTHING for _, unit in scales],
        "design point": column(scaled(values), 5),
        "sensitivity": [f"{mode['alpha'][name]:+z.3f}" for name in names],
        "importance": [f"{mode['alpha'][name] ** 2:.3f}" for name in names],
        "characteristic value": column(scaled([each.get("characteristic") for each in factors])),
        "acts as": [_role(mode["alpha"][name], each) for name, each in zip(names, factors, strict=True)],
        "partial factor": [f"{each['factor']:.2f}" if each else NOTHING for each in factors],
    }
    columns = {heading: cells for heading, cells in columns.items() if set(cells) != {NOTHING}}
    return [*columns], [*map(list, zip(*columns.values(), strict=True))]


def _role(alpha: float, factor: Mapping[str, float]) -> str:
    """A load harms by its size, whatever its sign."""
    return ("resistance" if alpha * factor["characteristic"] > 0 else "load") if factor else NOTHING


def in_a_sentence(entry: Mapping[str, Any]) -> str:
    name = max(entry["importance"], key=entry["importance"].__getitem__)
    modes, lead = (
        entry["modes"],
        f"the input that weighs most is {name}, with {entry['importance'][name]:.0%} of the importance.",
    )
    given = f"under the worst record, {entry['record']}, " if "record" in entry else ""
    if len(modes) > 1:
        return f"{given}there are {len(modes)} modes of failure, and {lead}"
    return given + (f"the component {modes[0]['name']} fails, and {lead}" if modes[0]["name"] else lead)


def governing_tables(entry: Mapping[str, Any]) -> list[Table]:
    """The modes, if there are several, and the inputs in the first."""
    modes = entry["modes"]
    header, rows = inputs_table(modes[0])
    header[0] += f", under the record {entry['record']}" if "record" in entry else ""
    return [*([modes_table(modes)] if len(modes) > 1 else []), (header, rows)]
