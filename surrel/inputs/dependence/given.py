"""A parameter, or an input, that follows from other inputs."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel.arrays import Array
from surrel.errors import InputError
from surrel.reading.expressions import Expression


class Given:
    """An expression of other inputs. As a parameter, it makes a conditional distribution.

    The scatter that it brings is aleatory, and so part of pf. A distribution as a parameter is epistemic.

    Parameters
    ----------
    expression : str
        Such as ``"1.3 * v"``. As an input of its own, it is computed and passed to the model. A bare
        number is a constant, which can then have a unit.
    unit, description : str, optional
        Shown beside its name in tables, figures and the report.

    Attributes
    ----------
    names : list of str
        The inputs that it uses.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"H": sr.Weibull(3, 1.5), "T": sr.LogNormal(sr.Given("4 + 1.3 * H"), cov=0.2)}
    >>> sr.Problem(inputs, "80 - H * T").parameters
    []
    """

    def __init__(self, expression: str, *, unit: str = "", description: str = "") -> None:
        if not isinstance(expression, str):
            raise InputError(
                f'Given takes an expression of other inputs, such as "1.3 * v"; not {expression!r:.40}.'
            )
        self._expression = Expression(expression)
        self.names, self.optional_names = self._expression.names, self._expression.shadowable
        self.text, self.unit, self.description = expression, unit, description
        self.whole_number = int(expression) if re.fullmatch(r"-?[0-9]{1,15}", expression) else None

    def __call__(self, inputs: Mapping[str, Any]) -> Array:
        """For inputs with a row for each point."""
        return np.asarray(self._expression(**inputs), dtype=float)

    def __repr__(self) -> str:
        return f'Given("{self._expression}")'


class SameAs(Given):
    """Another input itself, whose name need not be fit for an expression."""

    def __init__(self, name: str) -> None:
        self.text, self.names, self.optional_names = name, [name], []

    def __call__(self, inputs: Mapping[str, Any]) -> Array:
        return np.asarray(inputs[self.names[0]], dtype=float)

    def __repr__(self) -> str:
        return f"the input '{self.names[0]}'"
