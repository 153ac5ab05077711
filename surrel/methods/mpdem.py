"""The decoupled multi-probability density evolution method (Luo et al.).

Epistemic values get a pseudo distribution and join the random inputs. At each representative point of that
augmented space, the response and each epistemic value has a Li-Chen equation of its own. Their products sum
to the joint density, and that over the pseudo density is the conditional one. The response's p-box is the
envelope of its conditional CDFs, or of their mixtures over a free p-box.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.densities import checks, records
from surrel.densities.augmented_space import AugmentedSpace
from surrel.densities.conditional_response import NODES
from surrel.densities.solutions import LEAST_POINTS, Request, Solution
from surrel.errors import InputError, suggest
from surrel.estimators.pdem import mixing
from surrel.inputs.parameters import naming
from surrel.inputs.space import Space
from surrel.methods.fuzzy import alpha_levels
from surrel.methods.kinds import kinds, refuse_updates_by_sets, treatment
from surrel.methods.shared_options import with_shared_options
from surrel.options import LearningFunction, Progress, Settings, check_count
from surrel.problem import Problem
from surrel.problem.limit_state import EXTREMES, ExtremeOf
from surrel.refinement.driver import refine
from surrel.refinement.question import Answer
from surrel.results.densities import Densities

# A calibration's draws that are worth this share of exact ones miss its CDF by a percent or two.
_EXACT_ENOUGH = 0.99

_OF_THE_WORKING_MESH = (
    "Densities that evolve over a history are those of the working mesh, and not for a size of 0."
)


@with_shared_options
def mpdem(
    problem: Problem,
    points: int | None = None,
    *,
    response: str | None = None,
    levels: int | Sequence[float] = 11,
    conditional: Callable[[Array], Any] | None = None,
    extreme: str = "absmax",
    surrogate: Any = "gp",
    tol: float = 0.05,
    max_calls: int | None = None,
    estimator: str = "auto",
    seed: int | None = 0,
    progress: Progress = False,
    learning_function: LearningFunction = "sur",
    exploration: str = "thorough",
) -> Densities:
    """The whole distribution of a response: its density for any parameters, and its p-box over all of them.

    Parameters
    ----------
    problem : Problem
        It needs a random input or a free p-box. FORM and SORM do not apply.
    points : int, optional
        Representative points: by default 8192 on a surrogate. With ``surrogate=None`` each is a run, and by
        default 800 are doubled until `tol` is reached, or `max_calls`, or else 25,600.
    response : str, optional
        A named response to analyse in place of the limit state.
    levels : int or sequence of float, default 11
        A number of evenly spaced membership levels α from 0 to 1, or the levels themselves.
    conditional : function, optional
        An analytical conditional density: from an array of the model's values to a frozen SciPy
        distribution of the quantity of interest, such as ``lambda variance: norm(0, variance**0.5)``.
    extreme : {"absmax", "max", "min"}, default "absmax"
        What stands for a response that is a time history.
    surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
        The options that every method takes.

    Returns
    -------
    Densities
        `cdf_bounds`, `conditional_pdf` and `conditional_cdf`; for a limit state, the bounds on pf; and for
        histories, `evolving_pdf`, `evolving_cdf`, `joint_pdf` and `first_passage`.

    References
    ----------
    Luo et al., Unified framework for hybrid aleatory and epistemic uncertainty propagation via decoupled
    multi-probability density evolution method, section 3.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"t": sr.Interval(9, 11), "z": sr.Normal(0, 1)}, "t + z")
    >>> [round(float(bound), 2) for bound in sr.mpdem(problem).cdf_bounds(10)]
    [0.16, 0.84]
    """
    settings = Settings.checked(
        surrogate, tol, max_calls, estimator, seed, progress, learning_function, exploration
    )
    if response and problem.limit_state is not None:
        problem = problem.without_error_of_the_limit_state()
    augmented = AugmentedSpace(Space(problem.map))
    _check(augmented, settings, points, conditional, extreme)
    if any(each.diagnostics.get("mixture_fit", 1) < _EXACT_ENOUGH for each in problem.calibrations):
        raise InputError(
            "This calibrated posterior can only be sampled with weights, which mpdem's points cannot carry. "
            "Use another method, such as pbox_bounds."
        )
    alphas = alpha_levels(levels) if "fuzzy" in kinds(problem) else np.zeros(1)
    native = ["interval", "fuzzy", "moments"] if len(augmented.boxes) == 1 else ["interval", "fuzzy"]
    notes = treatment(problem, native)
    refuse_updates_by_sets(problem, "mpdem")
    name = response or ("" if problem.limit_state is None else None)
    asked = problem if name is None else problem.with_limit_state(ExtremeOf(response, extreme))
    request = Request(augmented, settings, name, conditional, alphas, points)

    def answer(solution: Solution) -> Answer[Solution]:
        def with_more_samples() -> Answer[Solution] | None:
            return answer(larger) if (larger := solution.with_more_points()) else None

        of_the_mesh = [_OF_THE_WORKING_MESH] if problem.mesh and solution.histories.responses else []
        return Answer(
            solution, solution.quantities, [*notes, *of_the_mesh], with_more_samples=with_more_samples
        )

    outcome = refine(
        asked, settings, lambda evaluator: answer(request.solve(evaluator)), only_sign_counts=False
    )
    solution, pf_bounds, history = outcome.content, outcome.content.pf_bounds, outcome.content.analysed
    y, lower, upper = records.nested_pboxes(solution.response, alphas)
    if pf_bounds and not augmented.has_moments:
        lower, upper = map(records.with_pf_bounds, (y, y), (lower, upper), np.transpose(pf_bounds))
    elif request.gives_pf(history) and y[0] < 0 < y[-1]:
        pf_bounds = np.c_[lower[:, y == 0], upper[:, y == 0]].tolist()
    return Densities(
        response=f"{extreme} of {history}" if history else asked.limit.label,
        solved_by=solution.response.method,
        extreme=extreme,
        alphas=alphas,
        y=y,
        lower_cdf=lower,
        upper_cdf=upper,
        pf_bounds=pf_bounds,
        conditionals=records.conditional_densities(solution.for_densities, y),
        evolution=records.evolving_density(solution.histories, history, checks.EVOLVING_LEVEL * tol),
        family=solution.for_densities,
        factors=solution.histories,
        **outcome.common,
    )


def _check(
    augmented: AugmentedSpace, settings: Settings, points: int | None, conditional: Any, extreme: str
) -> None:
    most = min(limits.REPRESENTATIVE_POINTS, limits.REPRESENTATIVE_NUMBERS // augmented.space.dimension)
    if points is not None:
        check_count("points", points, LEAST_POINTS, most)
    if extreme not in EXTREMES:
        raise InputError(f"There is no extreme '{extreme}'. {suggest(extreme, EXTREMES)}")
    if settings.uses_design_point:
        raise InputError(
            "mpdem finds whole distributions, which FORM and SORM do not. Leave out the estimator."
        )
    if not augmented.aleatory and not augmented.boxes:
        raise InputError(
            "mpdem needs a random input or a free p-box; with sets alone there is no distribution."
        )
    if conditional and len(augmented.boxes) > 1:
        raise InputError("An analytical conditional density goes with at most one free p-box.")
    for name, box in zip(augmented.names[len(augmented.sets) :], augmented.boxes, strict=True):
        if box.has_moments:
            with naming(f"Input '{name}'"):  # a trial finds moments that no distribution in the box has
                mixing.by_programme(box, nodes := mixing.nodes_of(box, NODES), np.zeros((len(nodes), 1)))
    if (
        points
        and settings.surrogate is None
        and settings.max_calls is not None
        and settings.max_calls < points
    ):
        raise InputError(
            f"{points} points need as many runs, but max_calls is {settings.max_calls}. Lower points."
        )
