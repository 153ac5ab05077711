"""From the inputs that a user states to `Variable`s, each with its slots and its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from numbers import Integral
from typing import Any

import numpy as np

from surrel import limits
from surrel.errors import InputError, suggest
from surrel.inputs.dependence import joints
from surrel.inputs.dependence.given import Given, SameAs
from surrel.inputs.distributions.base import Distribution, Support
from surrel.inputs.distributions.foreign import as_distribution
from surrel.inputs.distributions.second_order import Epistemic, Fitted
from surrel.inputs.fields.random_field import FieldCoordinates, RandomField
from surrel.inputs.parameters import Parameters, Slot, naming
from surrel.inputs.placed import Variable
from surrel.inputs.sets.free_pbox import FreePBox
from surrel.inputs.sets.uncertain import UncertainSet, is_number

_UNPLACED = slice(0, 0)


@dataclass
class Reading:
    inputs: Mapping[str, Any]
    parameters: Parameters
    variables: dict[str, Variable] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    folded: list[str] = field(default_factory=list)
    """Constants from which a `Given` was computed once and for all."""

    def __post_init__(self) -> None:
        # The first input whose distribution has a name is what all other uses of that name mean.
        self._owners: dict[str, str] = {}
        for name, spec in self.inputs.items():
            if isinstance(spec, Distribution) and spec.name:
                self._owners.setdefault(spec.name, name)
        parts = joints.chaospy_parts(self.inputs)
        for name, spec in self.inputs.items():
            with naming(f"Input '{name}'"):
                self._add(name, parts.get(name, spec))

    def _add(self, name: str, spec: Any) -> None:
        law: Any = None
        if (
            is_number(spec)
            or isinstance(spec, UncertainSet | Epistemic | Given)
            or self._owner(spec) not in (None, name)
        ):
            slots = {"": self._slot(name, spec)}
            if slots[""].index is None and not slots[""].given:
                written = getattr(spec, "whole_number", spec)  # a deck must get 4, and not 4.0
                is_kept = is_number(written) and written == slots[""].value
                self.constants[name] = written if is_kept else slots[""].value
                return
        elif isinstance(spec, FreePBox):
            law, slots = spec, {}
            spec.table  # noqa: B018 - tabulating checks it
        elif isinstance(spec, joints.PartOf) or joints.is_joint(spec):
            law, slots = spec if isinstance(spec, joints.PartOf) else joints.PartOf(joints.Joint(spec)), {}
        else:
            law, slots = self._distribution(name, spec)
        size = getattr(law, "size", None)
        if size is not None and (not isinstance(size, Integral) or size < 1):
            raise InputError(f"size must be a whole number of at least 1, not {size!r}")
        is_array = size is not None or isinstance(spec, RandomField)
        support = getattr(law, "support", None)
        if "" in slots and (index := slots[""].index) is not None:
            only = getattr(self.parameters.all[index].spec, "only", ())
            support = Support(only) if only else None
        self.variables[name] = Variable(name, law, slots, _UNPLACED, _UNPLACED, is_array, support=support)

    def _distribution(self, name: str, spec: Any) -> tuple[Distribution, dict[str, Slot]]:
        of_field = {}
        if isinstance(spec, RandomField):
            spec.check_form()
            # A parameter that varies from point to point has its average in the slot, for tables to show.
            spec, of_field = (
                spec.dist,
                spec.lengths | {key: each.mean() for key, each in spec.profiles.items()},
            )
        law = spec.prior if isinstance(spec, Fitted) else as_distribution(spec)
        law.check_form()
        slots = {key: self._slot(f"{name}.{key}", value) for key, value in (law.slots | of_field).items()}
        if of_field and any(slot.given for slot in slots.values()):
            raise InputError(
                "a field's parameters cannot follow from other inputs; combine them in the model"
            )
        if isinstance(base := law.base if not isinstance(spec, Fitted) else spec, Fitted):
            named = {key: self.parameters.names[s.index] for key, s in slots.items() if s.index is not None}
            self.parameters.joint.append(base.posterior.renamed(named.__getitem__))
        return law, slots

    def _owner(self, spec: Any) -> str | None:
        owner = self._owners.get(spec.name or "") if isinstance(spec, Distribution) else None
        if owner and repr(self.inputs[owner]) != repr(spec):
            raise InputError(
                f"two different distributions are named '{spec.name}'; rename one or make them equal"
            )
        return owner

    def _slot(self, default_name: str, spec: Any) -> Slot:
        if owner := self._owner(spec):
            spec = SameAs(owner)
        if isinstance(spec, Given):
            for name in spec.names:
                if name not in self.inputs:
                    raise InputError(
                        f"{spec!r} uses '{name}', which is no input. {suggest(name, self.inputs)}"
                    )
            parents = (*spec.names, *(name for name in spec.optional_names if name in self.inputs))
            if not all(is_number(self.inputs[name]) for name in parents):
                return Slot(given=spec, parents=parents)
            self.folded += parents
            with np.errstate(all="ignore"):
                spec = float(spec({name: self.inputs[name] for name in parents}))
        if not is_number(spec) and not isinstance(spec, UncertainSet | Epistemic):
            self._warn_if_also_an_input(default_name, spec)
        return self.parameters.register(default_name, spec)

    def _warn_if_also_an_input(self, parameter: str, spec: Any) -> None:
        for name, other in self.inputs.items():
            if spec is other or (
                isinstance(spec, Distribution) and spec.name == name and isinstance(other, Distribution)
            ):
                self.warnings.append(
                    f"The distribution of the input '{name}' is also that of {parameter}. They are taken "
                    "as two independent quantities. If the parameter is that input's value, write "
                    f'Given("{name}").'
                )

    def in_order(self) -> list[str]:
        """The variables, each after those that it follows from."""
        graph = {name: [p for p in v.parents if p in self.variables] for name, v in self.variables.items()}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(
                f"These inputs are given by each other in a circle: {circle}. Break it."
            ) from None

    def placed(self) -> dict[str, Variable]:
        """The variables with their columns. Fields need the range of θ, so it must be known by now."""
        shaped: dict[str, tuple[Variable, int]] = {}
        for name in self.in_order():
            with naming(f"Input '{name}'"):
                shaped[name] = self._shaped(self.variables[name], shaped)
        placed, z_size, x_size, of_joint = {}, 0, 0, dict[int, slice]()
        for name in self.variables:
            variable, width = shaped[name]
            if x_size + width > limits.INPUTS:
                raise InputError(f"Input '{name}': it brings the problem past {limits.INPUTS} inputs.")
            z = slice(
                z_size, z_size + (variable.field.terms if variable.field else width if variable.law else 0)
            )
            if isinstance(variable.law, joints.PartOf):  # the parts of a joint share its scores
                z = of_joint.setdefault(
                    id(variable.law.joint), slice(z_size, z_size + variable.law.joint.size)
                )
            placed[name] = replace(variable, z=z, x=slice(x_size, x_size + width))
            z_size, x_size = max(z.stop, z_size), x_size + width
        return placed

    def _shaped(
        self, variable: Variable, earlier: Mapping[str, tuple[Variable, int]]
    ) -> tuple[Variable, int]:
        """The variable with what it needs of θ and of its parents, and its number of columns in x."""
        if isinstance(spec := self.inputs[variable.name], RandomField):
            assert isinstance(variable.law, Distribution)
            theta = self.parameters.extremes(np.random.default_rng(0))
            extremes = {key: np.asarray(slot.at(theta)) for key, slot in variable.slots.items()}
            variable.law.check_values(extremes)
            found = FieldCoordinates(spec, variable.law, variable.values(self.parameters.nominal()), extremes)
            return replace(variable, field=found), found.width
        parents = [earlier[name] for name in variable.parents if name in earlier]
        for parent, _ in parents:
            if isinstance(parent.law, FreePBox) or parent.field:
                raise InputError(
                    f"it cannot follow from the field or free p-box '{parent.name}'; do that in the model"
                )
        if variable.law is None and isinstance(variable.slots[""].given, SameAs):
            ((parent, width),) = parents
            return replace(variable, is_array=parent.is_array, support=parent.support), width
        return variable, int(getattr(variable.law, "size", None) or 1)
