"""Two-phase sampling is unbiased, even if the guide misleads."""

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from surrel.inputs.space import Space
from surrel.models.run import Run, point_key
from surrel.options import Settings
from surrel.probability.estimates import Quantity
from surrel.probability.events import Event
from surrel.refinement.fidelities import FidelityLoop
from surrel.refinement.question import Answer
from tests.refinement.by_hand import DEFAULTS


def coarse(a, b):
    return 2 - a + 0.5 * np.sin(1e3 * b)


@pytest.mark.long
def test_samples_correct_a_surrogate_that_is_sure_and_wrong():
    """It has learnt that the two models agree, but the samples are of one that is weaker by 0.2."""
    problem = sr.Problem(
        {"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}, sr.Fidelities([coarse, coarse], [1, 4])
    )
    event = Event(Space(problem.map), problem.map.parameters.nominal())

    def question(evaluator):
        estimate = evaluator.estimate(event)
        return Answer(estimate, [Quantity("pf", estimate.probability, [estimate])])

    loop = FidelityLoop(problem, Settings.checked(**DEFAULTS), question)
    for x in np.random.default_rng(0).normal([1.5, 0], 1, (40, 2)):
        for level in (0, 1):
            loop.tell(Run(problem.point(x), {"value": coarse(*x)}), level)
    state = loop.state(final=True)
    samples, by_level = state.evaluator.samples, [{}, {}]
    samples.take(by_level, 1)
    while (made := samples.made(event)) < 8000:
        for x, level in samples.next_points(event, 8000 - made):
            run = Run(problem.point(x), {"value": coarse(*x) - 0.2 * (level is None)})
            by_level[level is None][point_key(run.inputs)] = run
    low, high = samples.corrected(state.answer.content).probability.interval
    as_learnt, true = ndtr([[-2], [-1.8]] - 0.5 * np.sin(np.linspace(0, 2 * np.pi, 1000))).mean(axis=1)
    assert as_learnt < low < true < high and len(by_level[1]) < len(by_level[0]) / 10
