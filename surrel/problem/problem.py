"""The problem that users state, its variants, and what they can do with it besides an analysis."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.expressions import Expression
from surrel.inputs.input_map import Correlation, InputMap
from surrel.inputs.observations import Paired
from surrel.inputs.second_order import JointPosterior
from surrel.models import adoption
from surrel.models.model import BaseModel, Model
from surrel.plots.inputs import plot_inputs
from surrel.problem import user_runs
from surrel.problem.description import describe
from surrel.problem.formulation import MODEL_ERROR, Formulation


class Problem(Formulation):
    """A reliability problem: the inputs, the model and the limit state. Failure is where that is at most 0.

    Everything is checked when the problem is made, before any run. Every method takes a problem.

    Parameters
    ----------
    inputs : dict
        For each name a distribution, a number, a set such as `Interval`, an `Epistemic` or a `FreePBox`.
    model : function, str, Model, ExternalSolver, DakotaDriver or ByHand
        A function is called with one keyword for each input, and returns a number or a dict of named
        responses. Text is an expression of the inputs.
    limit_state : str, function, Series or Parallel, optional
        Of responses and inputs, such as ``"8e-5 - deflection"``. By default, the model's number.
    correlation : dict, optional
        Pearson's coefficient for pairs of names, such as ``{("R", "S"): 0.2}``. It holds for given values
        of the parameters, and may be uncertain like any of them.
    model_error : distribution or ModelError, optional
        A distribution is added to the limit state. A `ModelError`, or one of its terms, corrects a response.

    Attributes
    ----------
    parameters : list of str
        The names of the uncertain parameters θ, such as ``"R.mean"``.
    diagnostics : list of dict
        How each posterior was found, and whether that converged.
    model : Model, ExternalSolver, DakotaDriver or ByHand
        The model, which owns the runs.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"R": sr.Normal(sr.Interval(45, 55), 10), "S": sr.Normal(20, 4)}
    >>> problem = sr.Problem(inputs, lambda R, S: R - S)
    >>> problem.parameters
    ['R.mean']
    >>> problem.with_parameters({"R.mean": 50}).parameters
    []
    >>> problem.evaluate({"R": [50, 40], "S": [20, 25]})
    {'value': array([30., 15.])}
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        model: Any,
        limit_state: Any = None,
        correlation: Correlation | None = None,
        model_error: Any = None,
    ) -> None:
        if not isinstance(inputs, Mapping) or not inputs or not all(isinstance(name, str) for name in inputs):
            raise InputError('inputs must be a dict by name, such as {"R": Normal(50, 10)}.')
        if model_error is not None and MODEL_ERROR in inputs:
            raise InputError(f"No input may be called '{MODEL_ERROR}' in a problem that has one. Rename it.")
        super().__init__(inputs, _as_model(model), limit_state, correlation, model_error)

    def _variant(self, **changes: Any) -> "Problem":
        other = copy(self)
        vars(other).update(changes)
        other._compile()
        return other

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Problem":
        """The same problem with some parameters replaced.

        Parameters
        ----------
        parameters : dict
            A number, a set or a distribution for each name, such as ``{"R.mean": 50}``.

        Returns
        -------
        Problem
            A new one, which shares the model and its runs.
        """
        learnt = {name for joint in self.map.parameters.joint for name in joint.names}
        if fixed := sorted(learnt & set(parameters)):
            raise InputError(
                f"{fixed[0]} was learnt from data, and cannot be replaced. Replace it before updating."
            )
        return self._variant(_overrides={**self._overrides, **parameters})

    def with_limit_state(self, limit_state: Any) -> "Problem":
        """The same problem with another limit state.

        Parameters
        ----------
        limit_state : str, function, Series or Parallel
            Of the model's responses and the inputs.

        Returns
        -------
        Problem
            A new one, which shares the model and its runs.
        """
        return self._variant(limit_state=limit_state)

    def with_inputs(self, inputs: Mapping[str, Any]) -> "Problem":
        """The same problem with some inputs described anew. What was learnt of the others stays.

        Parameters
        ----------
        inputs : dict
            The new description of each, by name.

        Returns
        -------
        Problem
            A new one, which shares the model and its runs.
        """
        for name in inputs:
            if name not in self.inputs:
                raise InputError(f"There is no input '{name}'. {suggest(name, self.inputs)}")
        merged = {**self.inputs, **inputs}
        declared = InputMap(merged, self.correlation).parameters.declared
        changed = [variable for name, variable in self.map.variables.items() if name in inputs]
        outdated = {self.parameters[index] for variable in changed for index in variable.parameter_indices}
        unpaired = [specimens for specimens in self.paired if inputs.keys() & specimens.keys()]
        # Where specimens lose an input, each of their inputs goes back to what it learns alone.
        unpaired_names = {name for specimens in unpaired for name in specimens}
        loosened = self.map.parameters_of(unpaired_names)
        kept = [
            part
            for joint in self.map.parameters.joint
            for part in ([joint] if joint.apart is None or loosened.isdisjoint(joint.names) else joint.apart)
            if outdated.isdisjoint(part.names)
        ]
        return self._variant(
            inputs=merged,
            data={name: rows for name, rows in self.data.items() if name not in inputs},
            paired=[specimens for specimens in self.paired if unpaired_names.isdisjoint(specimens)],
            _pairing_notes=[] if unpaired else self._pairing_notes,
            _posteriors=kept + InputMap(inputs).parameters.joint,
            _overrides={name: value for name, value in self._overrides.items() if name in declared},
        )

    def with_model(self, model: Any) -> "Problem":
        """The same inputs and limit state with another model.

        Parameters
        ----------
        model : function, str, Model, ExternalSolver, DakotaDriver or ByHand
            It brings its own runs.

        Returns
        -------
        Problem
            A new one.
        """
        return self._variant(model=_as_model(model))

    def with_posteriors(
        self,
        posteriors: Sequence[JointPosterior],
        data: Mapping[str, Array],
        paired: Sequence[Paired] = (),
        notes: Sequence[str] = (),
    ) -> "Problem":
        """For `update`: the problem with these in place of the priors, and the data that they came from."""
        return self._variant(
            _posteriors=posteriors,
            data=dict(data),
            paired=list(paired),
            _pairing_notes=list(dict.fromkeys([*self._pairing_notes, *notes])),
        )

    def with_epistemic_model_error(self) -> "Problem":
        """For `hierarchical`: the problem with its model error as one fixed unknown, and not as scatter."""
        return self._variant(_error_is_epistemic=True)

    def believing(self, beliefs: Sequence[JointPosterior], data: Mapping[str, Array]) -> "Problem":
        """The released name of `with_posteriors`."""
        return self.with_posteriors(beliefs, data)

    def evaluate(self, points: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Run the model at your own points. The runs are kept and reused like any others.

        Parameters
        ----------
        points : dict
            Equally many values of each input that is not a constant.

        Returns
        -------
        dict
            An array for each response, with NaN where a run fails. A bare result is called ``"value"``.
        """
        return user_runs.run_at(self, points)

    def import_runs(self, path: str | Path) -> int:
        """Add runs that were made elsewhere to the model's own.

        Parameters
        ----------
        path : str or Path
            A CSV or xlsx table, whose columns are named like the inputs and responses. A bare result is
            called ``value``.

        Returns
        -------
        int
            How many of the runs were new. One with another answer at a stored point replaces the stored run,
            with a warning.
        """
        count, notes = user_runs.import_table(self, Path(path))
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return count

    def recheck_runs(self) -> bool:
        """Repeat one stored run, in case something has changed that surrel cannot see.

        Returns
        -------
        bool
            Whether it gave the same result. If not, the stored runs are set aside.
        """
        self.bind()
        return not adoption.recheck(self.model).difference

    def adopt_runs(self, version: str | None = None, check: bool = True) -> int:
        """Take over the runs that were set aside by a change which, as you know, leaves the results alone.

        Parameters
        ----------
        version : str, optional
            Which version's runs, as ``surrel status`` lists them. By default, the last.
        check : bool, default True
            Repeat one of them first, and raise a `StoreError` if it differs.

        Returns
        -------
        int
            How many runs were taken over.
        """
        self.bind()
        return adoption.adopt(self.model, version, check)

    def plot(self) -> Any:
        """Draw the inputs and, after `update`, each parameter's prior and posterior.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each.
        """
        return plot_inputs(describe(self))


def _as_model(model: Any) -> BaseModel:
    if isinstance(model, str):
        return Model(Expression(model), vectorized=True)
    return model if isinstance(model, BaseModel) else Model(model)
