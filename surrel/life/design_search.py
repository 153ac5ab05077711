"""The cheapest design that meets a target in every period of its life.

The steps follow the guide, which is cheap and moves with the design much as the life does. Each design that
they reach is judged on its whole life.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from surrel.life.curves import Curve, CurveEstimator
from surrel.life.plan import Plan, default_ages
from surrel.limits import NEGLIGIBLE
from surrel.outer_loop.design_search import DesignSearch, Requirement, Reserve
from surrel.outer_loop.envelope import Envelope
from surrel.probability.estimates import Estimate, Quantity
from surrel.probability.events import UPPER, Event


class LifeDesignSearch(DesignSearch):
    """The targets are for periods of so many `years`."""

    def __init__(self, plan: Plan, years: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        time = plan.timeline.time
        ages = np.array([time.end]) if years >= time.end - time.start else default_ages(time, -np.inf)
        self.plan, self.space = replace(plan, curves={"": (years, ages)}), plan.space
        self._latest: dict[int | None, Curve] = {}

    def _by_quantile(self, event: Event, target: float) -> Reserve:
        """The guide aims as far from the target as it last lay from the life's pf."""
        latest = self._latest.get(event.branch)
        if latest and min(latest.guide.value, latest.values.max()) > NEGLIGIBLE:
            target = float(np.clip(target * latest.guide.value / latest.values.max(), NEGLIGIBLE, 0.3))
        return super()._by_quantile(event, target)

    def _greatest_pf(
        self, requirement: Requirement, event: Event, near: Estimate | None, is_thorough: bool
    ) -> Quantity:
        plan = replace(self.plan, target=requirement.target, branch=requirement.branch)
        box = self._box_at(event) if is_thorough else (event.theta, event.theta)
        bound = Envelope(CurveEstimator(plan, self.evaluator), box, [UPPER]).bound(UPPER)
        worst = int(np.argmax([each.interval[1] for each in bound.computed]))
        self._latest[requirement.branch] = leader = bound.leaders[worst]
        computed = replace(bound.computed[worst], floor=0.0)
        return leader.quantity(requirement.label, worst, computed, bound.contenders[worst])
