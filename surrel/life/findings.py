"""What a checker asks of a lifetime besides its numbers: what weighs on it, and whether the evidence fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel.arrays import Array
from surrel.estimators.form import normal_hazard
from surrel.life.curves import Curve, CurveEstimator
from surrel.life.histories import rhythm_of
from surrel.life.rhythms import Waves
from surrel.life.sampling import Sample
from surrel.outer_loop.bounds import Box
from surrel.results.lifetime import LOADS

# Evidence that is less likely than this is not explained by the model.
_IMPLAUSIBLE = 1e-3


def importance(curve: Curve, period: int) -> dict[str, float] | None:
    """α² of what stays fixed, from how far the structures that fail lie from all. The loads have the rest."""
    probe, plan, pf = curve.larger_probe(), curve.probe.plan, curve.values[period]
    failing, standing = (each[period] * probe.weights for each in probe.influences())
    if not (0 < pf < 0.5 and failing.any() and len(plan.fixed)):
        return None
    centre = standing @ probe.u / standing.sum()
    squares = np.square(probe.u - centre)
    # The mean square counts a shift, and failure on both sides alike.
    spread = (standing @ squares / standing.sum()).clip(1e-12)
    shift = np.square(failing @ (probe.u - centre) / failing.sum()) / spread
    distance = np.maximum(shift, failing @ squares / failing.sum() / spread - 1)
    names = [*plan.problem.map.z_owners, *plan.space.labels[plan.problem.map.z_size :]]
    shares: dict[str, float] = {}
    for coordinate, share in zip(plan.fixed, distance / normal_hazard(float(-ndtri(pf))) ** 2, strict=True):
        shares[names[coordinate]] = shares.get(names[coordinate], 0.0) + float(share)
    if plan.timeline.loads:
        shares[LOADS] = max(1 - sum(shares.values()), 0.0)
    return {name: share / (sum(shares.values()) or 1.0) for name, share in shares.items()}


def widest_set(estimator: CurveEstimator, upper: Curve, period: int, box: Box) -> str | None:
    """The parameter whose other end would lower the upper bound most."""
    if not len(varying := np.flatnonzero(box[1] > box[0])):
        return None
    farther = np.where(upper.theta - box[0] > box[1] - upper.theta, *box)
    thetas = np.where(np.eye(len(farther), dtype=bool)[varying], farther, upper.theta)
    best = 0 if len(varying) == 1 else int(estimator.changes(upper, thetas)[:, period].argmin())
    return estimator.plan.problem.parameters[varying[best]]


def approximations(curve: Curve) -> list[str]:
    """A sentence for each that the loads call for."""
    plan = curve.probe.plan
    rhythms = [(load.name, rhythm_of(load, curve.theta)) for _, load in plan.timeline.load_scores]
    rhythms.sort(key=lambda pair: -pair[1].duration)
    found = []
    for place, (name, rhythm) in enumerate(rhythms, 1):
        fastest, quickest = rhythms[-1]
        if isinstance(rhythm, Waves) and place == len(rhythms):
            found.append(
                f"For a given structure, {name} is taken to reach its capacity at the rate of a stationary "
                "process."
            )
        elif isinstance(rhythm, Waves):
            found.append(
                f"{name} is taken as pulses of random length, which cross each level as often as it does."
            )
        elif place < len(rhythms) and (isinstance(quickest, Waves) or quickest.share_cut_by(rhythm)):
            found.append(
                f"When {name} changes, the present value of {fastest} counts as survived under its median."
            )
    return [*dict.fromkeys(found)]


def chances_of_the_evidence(probe: Sample) -> list[float]:
    """That of each inspection's outcome, given the earlier ones; and last, that of having stood so long."""
    plan, weights, found = probe.plan, probe.prior / probe.prior.sum(), []
    for (inspection, _), (_, band), logs in zip(
        plan.evidence, probe.seen, probe.log_likelihoods, strict=True
    ):
        found.append(inspection.chance(band.mid, weights))
        if (updated := weights * np.exp(logs)).sum() > 1e-250:
            weights = updated / updated.sum()
    return [*found, float(weights @ probe.alive()[plan.row_of(plan.stood)])]


def in_view_of_the_evidence(
    common: dict[str, Any], curves: Sequence[Curve], chances: Array
) -> dict[str, Any]:
    """What all results share. Evidence that is unlikely at every θ puts it in doubt; at some, adds a note.

    `chances` has a row of `chances_of_the_evidence` for each curve.
    """
    plan = curves[0].probe.plan
    facts = [*(str(inspection) for inspection, _ in plan.evidence), f"it stood until age {plan.stood:g}"]
    doubts, notes = [], []
    for fact, own in zip(facts, chances.T, strict=True):
        if own.max() < _IMPLAUSIBLE:
            doubts.append(
                f"The model cannot explain that {fact}: it gives that a chance of {_shown(own.max())}. "
                "Check the units, the noise and the inputs' distributions before you rely on the update."
            )
        elif own.min() < _IMPLAUSIBLE:
            parameters = plan.problem.map.parameters
            values = parameters.named(curves[int(own.argmin())].theta, parameters.sets)
            where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            notes.append(
                f"With {where}, the chance that {fact} is {_shown(own.min())}. The bounds still include "
                "those values; the evidence speaks for narrowing the sets."
            )
    return common | {
        "warnings": [*doubts, *common["warnings"], *notes],
        "converged": common["converged"] and not doubts,
        "settings": common["settings"] | {"checked": common["settings"]["checked"] and not doubts},
    }


def _shown(chance: float) -> str:
    return f"only {chance:.1g}" if chance > 1e-9 else "less than 1e-9"
