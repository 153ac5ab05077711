"""The loop's last resort: when to stop refining the surrogate, and which samples of the model to run."""

from typing import Any

from surrel import limits
from surrel.arrays import Array
from surrel.probability.estimates import Estimate
from surrel.probability.model_sampling import LEAST_SAMPLES, ModelSamples, can_sample
from surrel.refinement.question import Answer


def estimates_to_sample(answer: Answer[Any], goal: float) -> list[Estimate]:
    """Those behind the quantities that miss `goal`; none if one of them is beyond the help of samples."""
    wanting = [quantity for quantity in answer.quantities if quantity.computed.error > goal]
    estimates = [quantity.contributing_estimates[0] for quantity in wanting if quantity.is_one_estimate]
    if len(estimates) < len(wanting) or not all(
        can_sample(e.event)
        and e.value
        and not e.design_points
        and e.probability.parts()["unknown"] < goal / 2
        for e in estimates
    ):
        return []
    return list(dict.fromkeys(estimates))


def runs_needed(
    samples: ModelSamples, answer: Answer[Any], goal: float, in_calls: bool = True
) -> float | None:
    """About how many runs would reach `goal`, if any number would. Cheaper ones count in full `in_calls`."""
    each = [
        max(samples.runs_needed(e, goal), LEAST_SAMPLES // 2) * samples.cost_of_a_draw(e.event, in_calls)
        for e in estimates_to_sample(answer, goal)
    ]
    return sum(each) if each else None


def runs_before_sampling(samples: ModelSamples, answer: Answer[Any]) -> int:
    """Those that the surrogate still gets in any case: half of all that it can take."""
    runs, d = samples.runs_behind(answer.worst.contributing_estimates), len(samples.predictor.scaling.columns)
    return 0 if samples.has_begun else max(limits.surrogate_runs(d) // 2 - runs, 0)


def sampling_pays(
    samples: ModelSamples, answer: Answer[Any], goal: float, remaining: float, in_calls: bool = True
) -> bool:
    """`remaining` is a number of calls, or else a cost in runs of the model."""
    if runs_before_sampling(samples, answer) or (needed := runs_needed(samples, answer, goal, False)) is None:
        return False
    runs = samples.runs_behind(answer.worst.contributing_estimates)
    # Once there are samples, a refining run would make a new surrogate, which they could no longer test.
    if samples.has_begun or runs >= limits.surrogate_runs(len(samples.predictor.scaling.columns)):
        return True
    by_refining = runs * ((answer.worst.computed.error / goal) ** 2 - 1)
    return needed <= by_refining and (runs_needed(samples, answer, goal, in_calls) or 0) <= remaining


def next_samples(samples: ModelSamples, answer: Answer[Any], goal: float) -> list[tuple[Array, int | None]]:
    """A batch for the least certain quantity: half of what it seems to need, and at most as many again."""
    estimate = max(estimates_to_sample(answer, goal), key=lambda estimate: estimate.probability.error)
    count = max(
        min(samples.runs_needed(estimate, goal) // 2, samples.made(estimate.event)), LEAST_SAMPLES // 2
    )
    return samples.next_points(estimate.event, count)
