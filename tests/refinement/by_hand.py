"""The loop without its driver, so that a test can stop it anywhere and look at its state."""

import surrel as sr
from surrel.inputs.space import Space
from surrel.models.run import Run
from surrel.options import Settings
from surrel.probability.estimates import Quantity
from surrel.probability.events import Event
from surrel.refinement.loop import Loop
from surrel.refinement.question import Answer
from tests.cases import standard

DEFAULTS = {
    "surrogate": "gp", "tol": 0.05, "max_calls": None, "estimator": "auto", "seed": 0, "progress": False,
    "learning_function": "sur", "exploration": "thorough",
}  # fmt: skip


class ByHand:
    """`g` takes an array of `count` standard normal inputs. It crashes by returning None."""

    def __init__(self, g, count=2, acquisitions=None, **options):
        self.g, self.problem = g, sr.Problem(standard(*(f"u{k}" for k in range(count))), lambda **u: 1.0)
        self.problem.bind()
        event = Event(Space(self.problem.map), self.problem.map.parameters.nominal())

        def question(evaluator):
            estimate = evaluator.estimate(event)
            return Answer(estimate.probability, [Quantity("pf", estimate.probability, [estimate])])

        chosen = {} if acquisitions is None else {"acquisitions": acquisitions}
        self.loop = Loop(self.problem, Settings.checked(**DEFAULTS | options), question, **chosen)

    def tell(self, x, purpose="direct", level=None):
        g = self.g(x)
        outcome = {"error": "crashed"} if g is None else {"responses": {"value": float(g)}}
        self.loop.tell(Run(self.problem.point(x), purpose=purpose, **outcome), level)

    def follow(self, acquisition, most=100):
        """Make its runs until it passes, and return them."""
        made = []
        while len(made) < most and (proposals := acquisition(self.state)):
            made.append(proposals[0].x)
            self.tell(*proposals[0])
        return made

    def start(self):
        self.follow_the_loop(len(self.loop.initial_design))
        return self

    def follow_the_loop(self, most=200):
        while len(self.loop.runs) < most and (proposal := self.loop.ask()):
            self.tell(*proposal)
        return self

    @property
    def state(self):
        return self.loop.state(final=True, remaining=1000)
