"""Which of a problem's inputs is its age, and which are loads that vary with it."""

from collections.abc import Mapping
from dataclasses import dataclass

from surrel import limits
from surrel.errors import InputError, listed
from surrel.inputs.dependence.scores import Dependence
from surrel.inputs.over_time import Load, Repeated, Time
from surrel.inputs.parameters import Parameters
from surrel.inputs.placed import Variable


@dataclass(frozen=True)
class Timeline:
    age: Variable
    time: Time
    loads: list[Variable]

    @classmethod
    def of(
        cls, variables: Mapping[str, Variable], parameters: Parameters, dependence: Dependence
    ) -> "Timeline | None":
        """None if nothing varies in time. It refuses what could not be followed over a life."""
        _refuse_nested(variables, parameters)
        ages = [(v, v.law) for v in variables.values() if isinstance(v.law, Time)]
        loads = [v for v in variables.values() if isinstance(v.law, Load)]
        if loads and not ages:
            raise InputError(
                f"Input '{loads[0].name}' varies in time, but no input is a Time. Add one, such as "
                '"age": Time(50); or give the load the distribution of its maximum.'
            )
        if len(ages) > 1:
            raise InputError(
                f"{' and '.join(v.name for v, _ in ages)} are each a Time, and a problem has one. Derive the "
                f'others from it, as with Given("{ages[0][0].name} - 10").'
            )
        if not ages:
            return None
        timeline = cls(*ages[0], loads)
        timeline._check_loads()
        timeline._check_dependence(variables, dependence)
        return timeline

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in (self.age, *self.loads)]

    @property
    def load_scores(self) -> list[tuple[int, Variable]]:
        """Each column of z that is renewed over the life, with its load."""
        return [(column, load) for load in self.loads for column in range(load.z.start, load.z.stop)]

    def _check_loads(self) -> None:
        if len(self.load_scores) > limits.LOADS:
            raise InputError(
                f"{len(self.load_scores)} loads vary in time, and surrel combines up to {limits.LOADS}. Add "
                "up those that act alike, or give a minor one the distribution of its maximum."
            )
        for load in self.loads:
            assert isinstance(load.law, Load)
            for key in (key for key in load.law.rhythm if load.slots[key].given):
                raise InputError(
                    f"Input '{load.name}': {key} cannot follow from other inputs. Give it a number, a set or "
                    "a distribution."
                )

    def _check_dependence(self, variables: Mapping[str, Variable], dependence: Dependence) -> None:
        for joined, _ in dependence.couplings:
            members = [variables[name] for name in sorted(joined)]
            are_renewed_together = all(
                isinstance(v.law, Repeated)
                and v.slots["present"].value == 1
                and repr(v.slots["every"]) == repr(members[0].slots.get("every"))
                for v in members
            )
            if joined.intersection(self.names) and not are_renewed_together:
                raise InputError(
                    f"{listed(sorted(joined), most=8)} cannot be correlated, as they do not vary in time "
                    "together. Only Repeated loads can, with the same rhythm and always present. A load's "
                    "parameter may follow from another input, with Given."
                )


def _refuse_nested(variables: Mapping[str, Variable], parameters: Parameters) -> None:
    inner = {v.name: v.law if v.field else getattr(v.law, "dist", None) for v in variables.values()}
    for name, law in (inner | {parameter.name: parameter.spec for parameter in parameters}).items():
        while law is not None:
            if isinstance(law, Time | Load):
                raise InputError(
                    f"'{name}': a {type(law).__name__} must be an input itself, and not a part of one. Put "
                    "it outermost."
                )
            law = getattr(law, "dist", None)
