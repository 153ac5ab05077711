"""Results that advise: what matters most, and whether the target is met."""

from dataclasses import dataclass, field
from typing import Any

from surrel.results.base import Result, Table, beta_of, number

Shares = dict[str, dict[str, float]]


def _ranked(shares: Shares, *keys: str) -> list[list[str]]:
    order = sorted(shares, key=lambda name: -shares[name][keys[-1]])
    return [
        [name, *(f"{shares[name][key]:.3f}" for key in keys), f"± {shares[name]['error']:.3f}"]
        for name in order
    ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(Result):
    method = "sensitivity"
    title = "Sensitivity: what to measure next"

    pinching: Shares = field(default_factory=dict)
    """For each set: the `share` of the width of log pf that goes when it is pinched, and its `error`."""
    sobol: Shares = field(default_factory=dict)
    """For each belief: the `first` and `total` Sobol index of pf(θ)."""
    split: Shares = field(default_factory=dict)
    """The same of the limit state, for aleatory scatter, parameters, types and model error."""
    narrowing: Shares = field(default_factory=dict)
    """For each input: the expected `share` of the spread of log pf that `tests` more tests remove."""
    tests: int

    def tables(self) -> list[Table]:
        tables = [
            (["pinched", "width of log pf shrinks by", "error"], _ranked(self.pinching, "share")),
            (["Sobol index of pf", "first order", "total", "error"], _ranked(self.sobol, "first", "total")),
            (
                ["variance of the limit state", "first order", "total", "error"],
                _ranked(self.split, "first", "total"),
            ),
            (
                [f"{self.tests} more tests of", "spread of log pf shrinks by", "error"],
                _ranked(self.narrowing, "share"),
            ),
        ]
        return [table for table in tables if table[1]]

    def remarks(self) -> list[str]:
        shares = self.narrowing or self.pinching
        best = max(shares, key=lambda name: shares[name]["share"], default=None)
        return (
            [f"Learning more about {best} would help most."]
            if best and shares[best]["share"] > shares[best]["error"]
            else []
        )


STEPS = {
    "nominal": "Nominal values",
    "bounds": "Bounds",
    "membership": "Membership function",
    "evidence": "Evidence",
    "distribution": "Distribution",
    "updated": "Distribution after updating",
    "sensitivity": "Sensitivity",
    "belief_sensitivity": "Sensitivity of the distribution",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Result):
    method = "analyze"
    title = "Guided analysis"

    target: float | None
    verdict: str | None
    """"met", "missed" or "undecided"; None without a target."""
    shape: int | None
    """The case of the membership function in Li et al., figure 5: 1, 2 or 3."""
    advice: list[str]
    """The verdict, the shape and what to do, in sentences."""
    steps: dict[str, Any] = field(metadata={"results": True})
    """The result of each step that the inputs allow, by the names in `STEPS`."""

    def __getitem__(self, step: str) -> Any:
        return self.steps[step]

    def summary(self) -> list[tuple[str, float, float | None, float]]:
        """For each view of pf: a label, its low end, its central value if it has one, and its high end."""
        rows: list[tuple[str, float, float | None, float]] = []
        for name, step in self.steps.items():
            if name == "nominal":
                rows.append(("Nominal values", step.pf, step.pf, step.pf))
            elif name in ("bounds", "evidence"):
                rows.append(
                    (f"{STEPS[name]}{', mass-weighted' * (name == 'evidence')}", step.lower, None, step.upper)
                )
            elif name == "membership":
                middle = len(step.alphas) // 2
                rows.append(
                    (f"Cut at α = {step.alphas[middle]:.2g}", step.lower[middle], None, step.upper[middle])
                )
            elif name in ("distribution", "updated"):
                rows.append(
                    (f"{STEPS[name]}, 95% and mean", step.quantile(0.025), step.mean, step.quantile(0.975))
                )
        return rows

    def tables(self) -> list[Table]:
        rows = [
            [
                label,
                number(low) * bool(low < high),
                "" if centre is None else number(centre),
                number(high) * bool(low < high),
                f"{beta_of(high):.2f}",
            ]
            for label, low, centre, high in self.summary()
        ]
        return [(["pf", "from", "central", "to", "least β"], rows)]

    def remarks(self) -> list[str]:
        return self.advice
