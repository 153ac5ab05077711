"""A result's account of several models or meshes, as a table and in words."""

from collections.abc import Mapping, Sequence
from typing import Any

Account = Mapping[str, Any]


def cost_of(account: Account) -> float:
    return float(sum(level["calls"] * level["cost"] for level in account["levels"]))


def in_brief(account: Account) -> str:
    return f"at a cost of {cost_of(account):.4g}{' s' * account['in_seconds']}"


def table(account: Account) -> tuple[list[str], list[list[str]]]:
    unit, pfs = " (s)" * account["in_seconds"], account.get("by_mesh")
    header = ["model", "new runs", "all runs", f"cost of a run{unit}", f"new cost{unit}", "use"]
    rows = [
        [each["label"], str(each["calls"]), str(each["runs"]), f"{each['cost']:.4g}",
         f"{each['calls'] * each['cost']:.4g}", each["role"] or ("studies" if each["runs"] else "not run")]
        for each in account["levels"]
    ]  # fmt: skip
    if not pfs:
        return header, rows
    rows.append([f"{rows[0][0].partition(' = ')[0]} → 0", *"––––", "the answer"])
    shown = ["–" if pf is None else f"{pf:.3e}" for pf in [*pfs, account["at_zero"]]]
    return ["mesh", *header[1:], account["quantity"]], [
        [*row, pf] for row, pf in zip(rows, shown, strict=True)
    ]


def remarks(account: Account) -> list[str]:
    if "by_mesh" not in account:
        return []
    working = next(level["label"] for level in account["levels"] if level["role"] == "working mesh")
    order = f"The response converges with the order {account['order']:.1f}. " if account["order"] else ""
    return [f"{order}Other modes of failure were sought on the working mesh, {working}, alone."]


def added(accounts: Sequence[Account | None], like: Account | None) -> dict[str, Any] | None:
    """`like`, with the new runs of all these."""
    if not like:
        return None
    calls = [
        sum(each) for each in zip(*([v["calls"] for v in a["levels"]] for a in accounts if a), strict=True)
    ]
    return {**like, "levels": [{**level, "calls": n} for level, n in zip(like["levels"], calls, strict=True)]}
