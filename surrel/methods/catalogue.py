"""Designs with sizes from a catalogue. Each combination is judged, the cheapest first."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import product
from math import prod

from surrel.errors import InputError
from surrel.outer_loop.design_search import DesignSearch, Found
from surrel.outer_loop.objective import Objective
from surrel.probability.estimates import Quantity

# Each takes an estimate of pf whenever the surrogate is asked, or with further variables a whole search.
_MOST_COMBINATIONS = 500


def combinations(objective: Objective) -> list[dict[int, float]]:
    """The sizes, by coordinate, with which the constraints can be met."""
    if (count := prod(map(len, objective.catalogues.values()))) > _MOST_COMBINATIONS:
        raise InputError(
            f"The catalogues allow {count} combinations, and at most {_MOST_COMBINATIONS} can be judged. "
            "Design with ranges first, and then list the sizes near that design; the runs are kept."
        )
    found = []
    for sizes in product(*objective.catalogues.values()):
        with suppress(InputError):
            objective.with_sizes(chosen := dict(zip(objective.catalogues, sizes, strict=True)))
            found.append(chosen)
    return found


def cheapest_in_catalogue(
    whole: DesignSearch, choices: list[dict[int, float]]
) -> tuple[DesignSearch, Found, list[Quantity]]:
    """Its search, the design, and the values of pf that decide: its own, and those of cheaper near misses."""
    if whole.objective.needs_a_direction:
        whole.rough_design()
    is_mixed, tried = len(whole.objective.catalogues) < len(whole.objective.names), []
    objectives = map(whole.objective.with_sizes, choices)
    for objective in sorted(objectives, key=lambda each: each.cost(each.start[None])[0]):
        search = copy(whole)
        search.objective = objective
        found = search.cheapest() if is_mixed else search.only_design()
        tried.append((search, replace(found, unit=objective.unit_of(found.unit))))
        if found.meets and not is_mixed:
            break

    def rank(found: Found) -> tuple[bool, float]:
        return not found.meets, found.cost if found.meets else -min(each.known for each in found.reserves)

    search, best = min(tried, key=lambda pair: rank(pair[1]))
    deciding = search.deciding(best) if is_mixed else [*best.quantities]
    for other, found in tried:
        pairs = zip(found.quantities, other.requirements, strict=True)
        may_meet = all(quantity.computed.interval[0] <= each.target for quantity, each in pairs)
        if may_meet and found is not best and (found.cost < best.cost or not best.meets):
            sizes = ", ".join(
                f"{name} = {value:g}" for name, value in whole.objective.named(found.unit).items()
            )
            deciding += [replace(each, name=f"{each.name} with {sizes}") for each in other.deciding(found)]
    return search, best, deciding
