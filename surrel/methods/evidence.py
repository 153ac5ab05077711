"""Belief and plausibility of pf from Dempster-Shafer structures.

The joint focal elements are boxes of θ, with the product of the masses. In each, pf has a least and a
greatest value. pf <= p is believed to the mass of the boxes whose greatest value is below p, and is
plausible to the mass of those whose least value is.
"""

from dataclasses import replace
from math import prod
from typing import Unpack

import numpy as np

from surrel import limits
from surrel.arrays import Array, resample, sobol
from surrel.errors import InputError
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.inputs.parameters import Parameters
from surrel.inputs.space import Space
from surrel.methods.kinds import treatment
from surrel.problem import Problem
from surrel.refinement.estimates import Answer, Probability, Quantity
from surrel.refinement.inquiry import Inquiry
from surrel.refinement.loop import refine
from surrel.refinement.options import Options, Settings
from surrel.refinement.search import LOWER, UPPER, Search
from surrel.refinement.surface import Surface
from surrel.results.bounds import EvidenceBounds

# So few boxes are searched one by one; more share an interpolated pf(θ).
_SEARCHED = 12

Ends = tuple[list[Array], list[Quantity]]


def evidence_bounds(problem: Problem, **options: Unpack[Options]) -> EvidenceBounds:
    """The cumulative belief and plausibility of the failure probability.

    The structures of different parameters count as independent. `tol` covers the mass-weighted bounds and
    the least and greatest pf of all. The options are those of `failure_probability`.

    Examples
    --------
    >>> from surrel import Evidence, Normal, Problem
    >>> mean = Evidence([(200, 220, 0.4), (220, 250, 0.6)])
    >>> result = evidence_bounds(Problem({"R": Normal(mean, 20)}, lambda R: R - 190))
    >>> float(result.belief(0.1)), float(result.plausibility(0.1))
    (0.6, 1.0)
    """
    return evidence_from(problem, Settings.of(options))


def evidence_from(problem: Problem, settings: Settings) -> EvidenceBounds:
    notes = treatment(problem, ["interval", "evidence"])
    parameters, space = problem.map.parameters, Space(problem.map)
    lower, upper, masses = _focal_boxes(parameters)

    def question(inquiry: Inquiry) -> Answer[Ends]:
        ends = (_searched if len(masses) <= _SEARCHED else _interpolated)(
            inquiry, space, lower, upper, masses
        )
        return Answer(ends, ends[1], notes)

    outcome = refine(problem, settings, question)
    (least, greatest), (mean_lower, mean_upper, *_) = outcome.content
    return EvidenceBounds(
        lower=mean_lower.probability.value,
        upper=mean_upper.probability.value,
        lower_interval=mean_lower.probability.interval,
        upper_interval=mean_upper.probability.interval,
        masses=masses,
        focal_lower=np.minimum(least, greatest),
        focal_upper=greatest,
        **outcome.common,
    )


def _focal_boxes(parameters: Parameters) -> tuple[Array, Array, Array]:
    tables = {
        i: parameter.spec.table() for i, parameter in enumerate(parameters) if parameter.kind == "evidence"
    }
    if (count := prod(map(len, tables.values()))) > limits.FOCAL_COMBINATIONS:
        raise InputError(
            f"There are {count} joint focal elements, more than {limits.FOCAL_COMBINATIONS}. Merge some."
        )
    lower, upper = (np.tile(end, (count, 1)) for end in parameters.box())
    masses = np.ones(count)
    for (i, table), rows in zip(tables.items(), np.indices([*map(len, tables.values())]), strict=True):
        lower[:, i], upper[:, i], own = table[rows.ravel()].T
        masses *= own
    return lower, upper, masses / masses.sum()


def _searched(inquiry: Inquiry, space: Space, lower: Array, upper: Array, masses: Array) -> Ends:
    boxes = [space.inputs.parameters.box(), *zip(lower, upper, strict=True)]
    cuts = Search(inquiry, space).bounds(boxes, [""] * len(boxes))[1:]
    values, means, extremes = [], [], []
    for side, pick, name, ends in zip(
        (0, 1), (min, max), ("least", "greatest"), zip(*cuts, strict=True), strict=True
    ):
        values.append(np.array([end.probability.value for end in ends]))
        total = Probability.total([(mass, end.probability) for mass, end in zip(masses, ends, strict=True)])
        means.append(
            Quantity(("lower pf", "upper pf")[side], total, [e for end in ends for e in end.carriers])
        )
        extremes.append(replace(pick(ends, key=lambda end: end.probability.value), name=f"{name} pf"))
    return values, means + extremes


def _interpolated(inquiry: Inquiry, space: Space, lower: Array, upper: Array, masses: Array) -> Ends:
    hull, free = space.inputs.parameters.box(), bool(space.inputs.free)
    unit = sobol(1024, len(hull[0]), inquiry.points.rng(6))
    pool = hull[0] + np.vstack([unit, unit.round()]) * (hull[1] - hull[0])
    shared = None if free else Surface(inquiry, space, pool)
    starts = np.zeros((len(own := unit_starts(int((varying := hull[1] > hull[0]).sum()), 9)), len(varying)))
    starts[:, varying] = own
    values, means, extremes = [], [], []
    for sense, name, extreme in ((LOWER, "lower pf", "least pf"), (UPPER, "upper pf", "greatest pf")):
        surface, checks = shared or Surface(inquiry, space, pool, sense), list[int]()

        def loss(theta: Array, surface: Surface = surface, sense: int = sense) -> Array:
            return -sense * surface(theta)

        for attempt in range(4):
            chunks = [
                minimise_in_boxes(loss, lower[i : i + 4096], upper[i : i + 4096], starts)
                for i in range(0, len(lower), 4096)
            ]
            places, pf = (
                np.concatenate([c[0] for c in chunks]),
                np.abs(np.concatenate([c[1] for c in chunks])),
            )
            order = np.argsort(pf)
            checks += surface.add(
                places[order[resample((masses * pf)[order] + 1e-300, 12, (0.5 + 0.618 * attempt) % 1)]]
            )
            outermost = surface.add(places[order[[0 if sense == LOWER else -1]]])
            pf = surface(places)
            mean = surface.quantity(name, float(masses @ pf), checks)
            if surface.is_good_enough(mean, checks):
                break
        estimate = inquiry.estimate(surface.estimates[outermost[0]].event, surface.estimates[outermost[0]])
        pf[order[0 if sense == LOWER else -1]] = estimate.value
        values.append(np.maximum(pf, estimate.value) if sense == LOWER else np.minimum(pf, estimate.value))
        means.append(mean)
        extremes.append(Quantity(extreme, estimate.probability, [estimate]))
    return values, means + extremes
