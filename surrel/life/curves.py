"""The pf of every period of a plan at one θ, with the four parts of its error.

The value comes from batches of structures. A smaller sample, the probe, is also followed at the ends of the
surrogate's band, on finer grids and with the approximations slanted. Its relative changes are the other
errors.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from surrel.arrays import Array
from surrel.estimators.mixture import Mixture
from surrel.estimators.random_numbers import FirstBatch
from surrel.life.doubts import EvidenceDoubt, points_in_doubt
from surrel.life.histories import COARSEST, LEVELS
from surrel.life.plan import Plan
from surrel.life.sampling import Sample, Sampler
from surrel.limits import NUMBERS_AT_ONCE
from surrel.outer_loop.envelope import Numbers
from surrel.probability.accumulator import STOPPED_LEVEL
from surrel.probability.estimates import UP, Computed, CurveEstimate, Estimate, Probability, Quantity
from surrel.probability.evaluator import ProbabilityEvaluator
from surrel.probability.sampling import BATCHES
from surrel.probability.surrogate_error import ErrorStructure, histograms_from
from surrel.surrogates.base import heavy_tail

# The structures in a probe, by the number of loads. Without any, each only fails or does not.
_PROBE = (4096, 512, 256, 128, 64)
# With loads, one that only steers is so many times smaller.
_SMALLER = 4
# The guide shows where failure lies, and its own probability hardly matters.
_GUIDE_ACCURACY = 0.2
# While the surrogate's error is large, sampling need only match it, up to this relative error.
_ROUGHEST = 0.2
# The density is fitted anew at most so often.
_MOST_FITS = 8
# Shares of `tol` for the sampling error of the least certain period, and for what each grid leaves out.
_SAMPLING_SHARE, _GRID_SHARE = 0.45, 0.25
# A grid's error falls at least in step with its spacing, so it is at most twice what halving that changes.
_RICHARDSON = 2
# Sampling and the grids stop at so many values of the limit state, about ten seconds on a surrogate.
_MOST_POINTS, _FINEST = 2**23, 64
# From one level of the band to the next, a pf is taken to fall to no less than this share.
_STEEPEST = 1e-6
# So many of the failures at any instant may lie between two nodes that are both safe.
_MISSED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Curve(Numbers):
    sampler: Sampler
    core: Mixture
    """Of the importance density."""
    probe: Sample
    guide: Estimate
    """That of failure in the plan's `Extremes`."""
    of_limit_state: Array
    """The surrogate's errors, without those through the evidence."""
    of_inspections: Array
    doubt: EvidenceDoubt
    _later: dict[Any, "Curve"] = field(default_factory=dict)

    def later(self, evaluator: ProbabilityEvaluator) -> "Curve":
        """Roughly, for a later fit. All goals at this θ share it."""
        if evaluator.predictor not in self._later:
            self._later.clear()
            self._later[evaluator.predictor] = CurveEstimator(self.sampler.plan, evaluator).rough(
                self.theta, self
            )
        return self._later[evaluator.predictor]

    def larger_probe(self) -> Sample:
        """As many structures as cost little, for what is read from them once."""
        affordable = min(
            _MOST_POINTS / 8 / self.sampler.histories.points, NUMBERS_AT_ONCE / len(self.probe.plan.ages)
        )
        size = 2 ** int(np.log2(np.clip(affordable, 1, 16 * len(self.probe.prior))))
        if size <= len(self.probe.prior) or not self.sampler.evaluator.predictor.is_cheap:
            return self.probe
        return self.sampler.draw(self.core, 0, size)

    def _share_of_the_error(self, period: int, own: Array) -> Probability:
        """The greater of the two sources answers for the whole error."""
        errors = np.minimum(np.sqrt(2) * own, self.errors["surrogate"][:, period])
        value = max(
            self.values[period], self.sampler.plan.floors(self.values)[period]
        )  # what the checks aim at
        return Probability(float(value), tuple(errors.tolist()), floor=float(self.floors[period]))

    def estimate(self, period: int) -> Estimate:
        """What the loop refines the limit state by."""
        return replace(
            self.guide,
            probability=self._share_of_the_error(period, self.of_limit_state[:, period]),
            in_doubt=points_in_doubt(self.probe, self.sampler, self.guide, period),
            tossups=None,  # however far out they lie, the doubt at the band's tail has its own points
            again=lambda evaluator: self.later(evaluator).estimate(period),
        )

    def evidence_estimate(self, period: int) -> CurveEstimate:
        """What it refines the inspected quantities by."""
        evaluator = self.sampler.evaluator
        return CurveEstimate(
            self._share_of_the_error(period, self.of_inspections[period]).surrogate_width(),
            self.doubt.points(period),
            evaluator.predictor.error_correlation,
            lambda predictor: self.later(replace(evaluator, predictor=predictor)).evidence_estimate(period),
        )

    def quantity(self, name: str, period: int, computed: Computed, contender: "Curve") -> Quantity:
        curves = [*dict.fromkeys([self, contender])]
        doubtful = max(curves, key=lambda curve: curve.of_inspections[period])
        return Quantity(
            name,
            Probability(**vars(computed)),
            [curve.estimate(period) for curve in curves],
            curve=doubtful.evidence_estimate(period) if doubtful.of_inspections[period] else None,
        )


@dataclass
class CurveEstimator:
    plan: Plan
    evaluator: ProbabilityEvaluator

    def rough(self, theta: Array, near: Curve | None) -> Curve:
        return self._curve(theta, near, is_accurate=False)

    def accurate(self, theta: Array, near: Curve | None) -> Curve:
        return self._curve(theta, near, is_accurate=True)

    def changes(self, known: Curve, thetas: Array) -> Array:
        sampler = replace(known.sampler, resolution=known.sampler.resolution._replace(loads=1))
        here = self._shares(sampler, known.core)
        steps = (self._shares(replace(sampler, theta=theta), known.core) - here for theta in thetas)
        return np.array([_scaled(_beyond_noise(step), here.sum(axis=1), known.values) for step in steps])

    def _shares(self, sampler: Sampler, core: Mixture) -> Array:
        """What each structure of a probe adds to the pf of each period."""
        sample = self._probe(sampler, core)
        return sample.influences(self.plan.pooled)[0] * sample.weights

    def _probe(
        self,
        sampler: Sampler,
        core: Mixture,
        with_band: bool = False,
        number: int = 0,
        is_small: bool = False,
    ) -> Sample:
        size = _PROBE[len(self.plan.timeline.load_scores)] // (_SMALLER if is_small else 1)
        # Runs are chosen among these points. Were they always the same, they would soon all be runs.
        first = FirstBatch.PROBES + (_MOST_FITS + 1) * (self.evaluator.predictor.learnt_from % 8)
        return sampler.draw(core, first + number, size, with_band)

    def _curve(self, theta: Array, near: Curve | None, is_accurate: bool) -> Curve:
        sampler, has_loads = Sampler(self.plan, self.evaluator, theta), bool(self.plan.timeline.loads)
        guide = self.evaluator.estimate(
            sampler.event, near.guide if near else None, _GUIDE_ACCURACY, is_accurate
        )
        is_followed = near is not None and not is_accurate and np.array_equal(near.theta, theta)
        core = near.core if near and is_followed else self._fitted(sampler, guide, near)
        if near and is_followed:  # or the runs would be steered past a spell that only its nodes see
            sampler = replace(sampler, resolution=COARSEST._replace(ages=near.sampler.resolution.ages))
        sampler, of_grids = self._seeing(guide, sampler), np.zeros(self.plan.periods.shape[1])
        if is_accurate:
            sampler, of_grids = self._resolved(sampler, core)
        is_small = has_loads and not is_accurate
        probe = self._probe(sampler, core, with_band=True, is_small=is_small)
        core = core if is_small else probe.better_density(core)[0]
        return self._from_the_probe(sampler, core, probe, guide, of_grids, is_accurate)

    def _from_the_probe(
        self,
        sampler: Sampler,
        core: Mixture,
        probe: Sample,
        guide: Estimate,
        of_grids: Array,
        is_accurate: bool,
    ) -> Curve:
        plan, predictor, tol = self.plan, self.evaluator.predictor, self.evaluator.settings.tol
        values, sampling = _of_one_sample(probe)
        at_levels = [probe.pf(probe.sums(alive), plan.pooled) for alive in probe.followed.alive]
        by_the_surrogate = self._by_the_surrogate(probe, sampler, guide, at_levels)
        doubt = EvidenceDoubt.of(probe, predictor, plan.pooled)

        def surrogate_errors(values: Array) -> tuple[Array, Array, Array]:
            """Through the limit state, through the evidence, and the floors that they leave."""
            own = _scaled(by_the_surrogate[1:], at_levels[0], values)
            others = doubt.errors * np.maximum(values, plan.floors(values))
            return (
                own,
                others,
                plan.floors_for_runs(values, np.hypot(own, others), predictor.learnt_from, tol),
            )

        if is_accurate:  # while the surrogate's error calls for more runs, a share of that will do
            own, others, floors = surrogate_errors(values)
            # The periods that must meet `tol` get the most points, and the rarer ones keep some.
            core = Mixture.blend((2, probe.better_density(core, floors)[0]), (1, core))
            excess = (np.hypot(own, others) / np.maximum(values, floors).clip(1e-300)).max()
            values, sampling = self._sampled(
                sampler, core, probe, floors, _SAMPLING_SHARE * max(tol, min(excess, _ROUGHEST))
            )
        if not values.any():
            sampling = np.outer([0, guide.probability.sampling[UP]], np.less(*plan.periods))
        (own, others, floors), scaled = (
            surrogate_errors(values),
            partial(_scaled, probed=at_levels[0], values=values),
        )
        slanted = np.abs(probe.pf(probe.sums(probe.followed.slanted), plan.pooled) - at_levels[0])
        worst, best = at_levels[len(LEVELS) :] or at_levels[:1] * 2
        errors = {
            "surrogate": np.hypot(own, others),
            "sampling": sampling,
            "unknown": scaled(np.maximum([at_levels[0] - best, worst - at_levels[0]], 0)),
            "inherent": np.tile(scaled(slanted + of_grids), (2, 1)),
        }
        values = np.clip(values + scaled(by_the_surrogate[0]), 0, 1)
        return Curve(sampler.theta, values, floors, errors, sampler, core, probe, guide, own, others, doubt)

    def _fitted(self, sampler: Sampler, guide: Estimate, near: Curve | None) -> Mixture:
        """From where the guide fails, towards where structures do."""
        fixed = self.plan.fixed
        if not len(fixed):
            return Mixture.centred(1, [0.0])
        points = np.vstack(
            [each for each in (guide.failures, guide.tossups, guide.boundary.u) if each is not None]
        )[:, fixed]
        core = Mixture.around(points, np.ones(len(points)))
        core = Mixture.blend(
            (0.5, core), (0.5, near.core if near else Mixture.centred(len(fixed), [0.0, 3.0]))
        )
        for number in range(1, _MOST_FITS + 1):
            core, is_fit = self._probe(sampler, core, guide.failures is None, number).better_density(core)
            if is_fit:
                break
        return core

    def _seeing(self, guide: Estimate, sampler: Sampler) -> Sampler:
        """With nodes in any brief spell of weakness, which two coarse grids could agree in missing."""
        if guide.failures is None or not self.plan.is_ageing:
            return sampler
        age, event, predictor = self.plan.timeline.age, guide.event, self.evaluator.predictor.only(None)
        ages = event.physical(predictor, guide.failures, event.theta)[:, age.x.start]
        while sampler.resolution.ages < _FINEST:
            nodes, is_missed = sampler.histories.nodes, np.ones(len(ages), dtype=bool)
            after = np.searchsorted(nodes, ages).clip(1, len(nodes) - 1)
            for beside in (nodes[after - 1], nodes[after]):
                space = replace(event.space, inputs=event.space.inputs.holding({age.name: beside[:, None]}))
                is_missed &= replace(event, space=space).values(predictor, guide.failures) > 0
            if is_missed.mean() < _MISSED_SHARE:
                break
            sampler = sampler.refined("ages")
        return sampler

    def _resolved(self, sampler: Sampler, core: Mixture) -> tuple[Sampler, Array]:
        """Grids that are fine enough, and what they leave out of the probe's values."""
        loads, allowed = len(self.plan.timeline.load_scores), _GRID_SHARE * self.evaluator.settings.tol
        shares = self._shares(sampler, core)
        left_out = np.zeros(len(shares))
        for axis in ["loads"] * bool(loads) + ["ages"] * self.plan.is_ageing:
            while True:
                finer = sampler.refined(axis)
                better = self._shares(finer, core)
                change, values = np.abs(_beyond_noise(better - shares)), better.sum(axis=1)
                if (
                    _RICHARDSON * change <= allowed * np.maximum(values, self.plan.floors(values)) + 1e-15
                ).all():
                    left_out += _RICHARDSON * change
                    break
                sampler, shares = finer, better
                is_too_costly = finer.refined(axis).histories.points * _PROBE[loads] > _MOST_POINTS
                if is_too_costly or getattr(finer.resolution, axis) >= _FINEST:
                    left_out += change
                    break
        return sampler, left_out

    def _sampled(
        self, sampler: Sampler, core: Mixture, probe: Sample, floors: Array, wanted: float
    ) -> tuple[Array, Array]:
        """Values and their sampling errors, from batches that grow until those are the `wanted` share."""
        predictor = self.evaluator.predictor
        most = min(_MOST_POINTS, predictor.remaining / 4) / sampler.histories.points
        largest = 2 ** int(np.log2(max(min(NUMBERS_AT_ONCE / len(self.plan.ages), most / BATCHES), BATCHES)))
        size, count = min(len(probe.prior) // 4, largest), BATCHES
        sums = np.array([sampler.draw(core, number, size).sums() for number in range(count)])
        while True:
            values = probe.pf(sums.mean(axis=0))
            # By the jackknife, as each pf is a ratio.
            others = probe.pf((sums.sum(axis=0) - sums) / (count - 1))
            error = stdtrit(count - 1, STOPPED_LEVEL) * others.std(axis=0) * np.sqrt(count - 1)
            if (error <= wanted * np.maximum(values, floors) + 1e-14).all() or 2 * size * count > most:
                break
            if size < largest:  # larger batches are more even than more of them
                more = [sampler.draw(core, number, 2 * size, known=size).sums() for number in range(count)]
                sums, size = (sums + more) / 2, 2 * size
            else:
                more = [sampler.draw(core, number, size).sums() for number in range(count, 2 * count)]
                sums, count = np.vstack([sums, more]), 2 * count
        return values, np.array([error, error + self._unseen(probe, values, size * count)])

    def _unseen(self, probe: Sample, values: Array, size: int) -> Array:
        """Where no structure fails: three times the weight of those that fail nearest in time."""
        (begins, ends), found = self.plan.periods, np.zeros(len(values))
        alive, weights = (
            probe.followed.alive[0],
            probe.weights / probe.weights.sum() * len(probe.prior) / size,
        )
        if self.plan.timeline.loads or not len(failed := np.flatnonzero(alive[-1] == 0)):
            return found
        lives = alive[:, failed].sum(axis=0)
        for period in np.flatnonzero((values == 0) & (ends > begins)):
            nearest = np.argsort(np.abs(lives - self.plan.row_of(ends[period])), kind="stable")[:BATCHES]
            found[period] = 3 * np.median(weights[failed[nearest]])
        return found

    def _by_the_surrogate(
        self, probe: Sample, sampler: Sampler, guide: Estimate, at_levels: list[Array]
    ) -> Array:
        """Rows: what its local errors add to each of the probe's values, and its errors down and up."""
        order, shifted = LEVELS.argsort(), np.array(at_levels[: len(LEVELS)])
        mid, most = shifted[0], shifted.max(axis=0)
        if not np.ptp(shifted, axis=0).any():
            return np.zeros((3, len(mid)))
        scales = np.maximum(mid, self.plan.floors(mid)).clip(1e-300)
        widest = int((heavy_tail(-np.abs(LEVELS)) @ np.abs(shifted - mid) / scales).argmax())
        structure = ErrorStructure.over(
            points_in_doubt(probe, sampler, guide, widest), self.evaluator.predictor
        )
        # A lower g can lower the pf of a late period, as the weakest have then failed before.
        shifted[1:3] = shifted[:3].max(axis=0), shifted[:3].min(axis=0)
        rising = np.maximum.accumulate(shifted[order])
        for row in reversed(range(len(rising) - 1)):  # a pf of 0 would have no slope
            rising[row] = np.maximum(rising[row], _STEEPEST * rising[row + 1])
        histograms = histograms_from(LEVELS[order], rising)
        shift = structure.chances() @ histograms - rising[1]
        return np.vstack([np.clip(shift, -mid, mid), structure.errors_of_each(histograms)]) * (most > 0)


def _of_one_sample(probe: Sample) -> tuple[Array, Array]:
    """Values, and their sampling errors were the points independent."""
    values = probe.pf(probe.sums())
    shares = probe.influences()[0] * probe.weights
    return values, np.tile(2 * shares.std(axis=1) * np.sqrt(shares.shape[1]), (2, 1))


def _beyond_noise(steps: Array) -> Array:
    """The sum of each row, less what its terms would give if they had random signs."""
    sums = steps.sum(axis=1)
    return np.sign(sums) * np.maximum(np.abs(sums) - np.linalg.norm(steps, axis=1), 0)


def _scaled(changes: Array, probed: Array, values: Array) -> Array:
    """From changes in the probe's values, to those in better ones."""
    return changes * np.divide(
        values, probed, out=np.ones(len(values)), where=(probed > 0) & (values > 0)
    ).clip(0, 4)
