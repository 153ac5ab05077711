"""The problem that users state, its variants, and what they can do with it besides an analysis."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array
from surrel.errors import InputError, suggest
from surrel.inputs.calibration import Calibration
from surrel.inputs.dependence.copulas import Copula
from surrel.inputs.dependence.joints import by_single_names
from surrel.inputs.dependence.scores import Correlation
from surrel.inputs.distributions.second_order import JointPosterior
from surrel.inputs.input_map import InputMap
from surrel.inputs.observations import Paired
from surrel.inputs.sets.uncertain import is_number
from surrel.models import adoption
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
        For each name a distribution, a number, a set such as `Interval`, an `Epistemic`, a `FreePBox`, a
        `Given` or a `RandomField`. A tuple of names takes a joint distribution of SciPy or chaospy.
    model : function, str, Model, ExternalSolver, DakotaDriver, ByHand, Fidelities or Meshes
        A function is called with one keyword for each input, and returns a number or a dict of named
        responses. Text is an expression of the inputs.
    limit_state : str, function, Series or Parallel, optional
        Of responses and inputs, such as ``"8e-5 - deflection"``. By default, the model's number.
    correlation : dict, optional
        Pearson's coefficient for a pair or a group of names, as in ``{("R", "S"): 0.2}``, or for the
        elements of an array, as in ``{"E": 0.6}``. It holds for given values of the parameters, and may be
        uncertain like any of them. A matrix of numbers can stand in its place.
    model_error : distribution or ModelError, optional
        A distribution is added to the limit state. A `ModelError`, or one of its terms, corrects a response.
    copula : Copula or list of Copula, optional
        Dependence in the tails, among inputs that have no correlation.
    characteristic : dict, optional
        Characteristic values by input name, against which results give partial factors. An input that is
        made by `from_fractile` brings its own.

    Attributes
    ----------
    parameters : list of str
        The names of the uncertain parameters θ, such as ``"R.mean"``.
    diagnostics : list of dict
        How each posterior was found, and whether that converged.
    model : Model, ExternalSolver, DakotaDriver or ByHand
        The model, which owns the runs. Of `Fidelities`, the last.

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
        inputs: Mapping[Any, Any],
        model: Any,
        limit_state: Any = None,
        correlation: Correlation | None = None,
        model_error: Any = None,
        copula: Copula | Sequence[Copula] | None = None,
        characteristic: Mapping[str, float] | None = None,
    ) -> None:
        inputs = by_single_names(inputs) if isinstance(inputs, Mapping) else {}
        if not inputs or not all(isinstance(name, str) for name in inputs):
            raise InputError('inputs must be a dict by name, such as {"R": Normal(50, 10)}.')
        if model_error is not None and MODEL_ERROR in inputs:
            raise InputError(f"No input may be called '{MODEL_ERROR}' in a problem that has one. Rename it.")
        if correlation is not None and not isinstance(correlation, Mapping):
            correlation = _of_all_random_inputs(correlation, inputs)
        copulas = list(copula) if isinstance(copula, Sequence) else [] if copula is None else [copula]
        if characteristic is not None and not isinstance(characteristic, Mapping):
            raise InputError('characteristic must be a dict by input name, such as {"R": 355}.')
        for name, value in (characteristic or {}).items():
            if name not in inputs or not (is_number(value) and np.isfinite(value) and value):
                hint = "" if name in inputs else f" {suggest(name, inputs)}"
                raise InputError(
                    f"characteristic: '{name}' must be an input, with a number other than 0.{hint}"
                )
        super().__init__(inputs, model, limit_state, correlation, model_error, copulas, characteristic)
        for text in self.map.warnings:
            warnings.warn(text, stacklevel=2)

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
        self._refuse_if_calibrated(parameters)
        return self._variant(_overrides={**self._overrides, **parameters})

    def _refuse_if_calibrated(self, names: Iterable[str]) -> None:
        if fixed := self.calibrated_from.intersection(names):
            raise InputError(
                f"A calibration rests on {min(fixed)}, which cannot change. Change it before calibrating."
            )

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
        inputs = by_single_names(inputs)
        self._refuse_if_calibrated(inputs)
        for name in inputs:
            if name not in self.inputs:
                raise InputError(f"There is no input '{name}'. {suggest(name, self.inputs)}")
        merged = {**self.inputs, **inputs}
        anew = InputMap(merged, self.correlation, copulas=self.copulas)
        declared, of_changed = (
            anew.parameters.declared,
            anew.parameters_of(inputs.keys() & anew.variables.keys()),
        )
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
            _posteriors=kept
            + [joint for joint in anew.parameters.joint if not of_changed.isdisjoint(joint.names)],
            _overrides={name: value for name, value in self._overrides.items() if name in declared},
        )

    def with_model(self, model: Any) -> "Problem":
        """The same inputs and limit state with another model.

        Parameters
        ----------
        model : function, str, Model, ExternalSolver, DakotaDriver, ByHand, Fidelities or Meshes
            It brings its own runs.

        Returns
        -------
        Problem
            A new one.
        """
        other = copy(self)
        other._take(model)
        return other._variant()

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

    def with_calibration(self, calibration: Calibration) -> "Problem":
        """For `calibrate`: the problem with this posterior on top of the earlier ones."""
        return self._variant(calibrations=[*self.calibrations, calibration])

    def under_test(self, values: Mapping[str, Any], option: str, limit_state: Any) -> "Problem":
        """For `calibrate`: with the same z and θ, but with these inputs at the values of a test."""
        if not isinstance(values, Mapping):
            raise InputError(f'{option}: give the inputs\' values by name, such as {{"S": 8}}.')
        held: dict[str, Array] = {}
        for name, value in values.items():
            if name not in self.inputs:
                raise InputError(f"{option}: there is no input '{name}'. {suggest(name, self.inputs)}")
            variable = self.map.variables.get(name)
            width = len(variable.labels) if variable else 1
            numbers = np.asarray(value)
            if (
                (variable and variable.field)
                or numbers.dtype.kind not in "iuf"
                or numbers.shape not in ((), (width,))
                or not np.isfinite(numbers).all()
            ):
                raise InputError(
                    f"{option}: give '{name}' a number, or a list if it is an array; a field takes none."
                )
            if variable and variable.support and (variable.support.nearest(numbers) != numbers).any():
                raise InputError(f"{option}: {value!r} is none of the values of the discrete input '{name}'.")
            for same in self.map.names_of(name) if variable else ():
                if (held.setdefault(same, numbers.astype(float)) != numbers).any():
                    raise InputError(
                        f"{option}: '{name}' shares its name with an input that has another value."
                    )
        constants = {name: value for name, value in values.items() if name not in held}
        test = self._variant(
            inputs=self.inputs | constants, limit_state=limit_state, _used_outside_the_test=self.limit_inputs
        )
        test.map = test.map.holding(held)
        return test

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
        points : dict or DataFrame
            Equally many values of each input that is not a constant.

        Returns
        -------
        dict
            An array for each response, with NaN where a run fails. A bare result is called ``"value"``.
        """
        return user_runs.run_at(self, points)

    def import_runs(
        self, path: Any, columns: Mapping[str, str] | None = None, constants: Mapping[str, Any] | None = None
    ) -> int:
        """Add runs that were made elsewhere to the model's own.

        Parameters
        ----------
        path : str, Path or DataFrame
            A CSV or xlsx table, whose columns are named like the inputs and responses. A bare result is
            called ``value``.
        columns : dict, optional
            For a column with another name, the input or response that it holds, as in ``{"Emod": "E"}``.
        constants : dict, optional
            For an input with no column, the value that it had in all these runs.

        Returns
        -------
        int
            How many of the runs were new. One with another answer at a stored point replaces the stored run,
            with a warning.
        """
        return user_runs.import_table(self, path, columns, constants)[0]

    def undo_import(self, path: str | Path | None = None) -> int:
        """Take imported runs out again, and bring back those that they replaced.

        Parameters
        ----------
        path : str or Path, optional
            The table whose last import is undone; by default, the last of any.

        Returns
        -------
        int
            How many runs were taken out.
        """
        self.bind()
        return user_runs.undo_import(self, Path(path) if path else None)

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


def _of_all_random_inputs(matrix: Any, inputs: Mapping[str, Any]) -> Correlation:
    """A bare matrix has a row for each random input: by its labels if it has any, else in their order."""
    if (
        not hasattr(matrix, "__len__")
        or isinstance(matrix, str)
        or not all(np.ndim(row) == 1 for row in np.asarray(matrix, dtype=object))
    ):
        raise InputError('correlation must be a dict, such as {("R", "S"): 0.2}, or a matrix.')
    random = tuple(name for name, variable in InputMap(inputs).variables.items() if variable.law)
    labels = tuple(getattr(matrix, "columns", ()))
    return {labels if labels and all(isinstance(label, str) for label in labels) else random: matrix}
