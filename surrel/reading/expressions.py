"""Arithmetic expressions over arrays, evaluated by simpleeval and never by `eval`."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special
from simpleeval import InvalidExpression, SimpleEval

from surrel import limits
from surrel.errors import InputError, suggest


def _column(value: Any) -> Any:
    """One number for each point as a column, so that it combines with an array for each point."""
    return np.asarray(value)[:, None] if np.ndim(value) == 1 else value


def _without_integers(value: Any) -> Any:
    """A product of NumPy's integers overflows in silence."""
    return np.asarray(value, dtype=float) if np.asarray(value).dtype.kind in "iu" else value


def _across(pairwise: Any) -> Callable[..., Any]:
    """Over several arguments, or along the one array that is given."""
    return lambda *values: (
        reduce(pairwise, values) if len(values) > 1 else _column(pairwise.reduce(values[0], axis=-1))
    )


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (
        "abs", "sqrt", "cbrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "atan2",
        "sinh", "cosh", "tanh", "hypot", "radians", "degrees", "floor", "ceil", "sign", "where",
    )},
    "min": _across(np.minimum), "max": _across(np.maximum), "sum": _across(np.add), "erf": special.erf,
    "mean": lambda values: _column(np.mean(values, axis=-1)),
}  # fmt: skip
# NumPy would take one more argument as the place for its result.
_ARGUMENTS = {name: f.nin for name, f in FUNCTIONS.items() if isinstance(f, np.ufunc)} | {"where": 3}
_TYPESET = str.maketrans("–−×·", "--**")
CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.float_power,
    ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_NODES = (
    ast.BinOp, ast.UnaryOp, ast.Call, ast.Name, ast.Load, ast.Constant, ast.IfExp, ast.Compare, ast.Subscript,
    *_OPERATORS,
)  # fmt: skip


class _Evaluator(SimpleEval):
    def _eval_ifexp(self, node: ast.IfExp) -> Any:
        return np.where(self._eval(node.test), self._eval(node.body), self._eval(node.orelse))

    def _eval_subscript(self, node: ast.Subscript) -> Any:
        return _column(self._eval(node.value)[..., int(self._eval(node.slice))])

    def _eval_compare(self, node: ast.Compare) -> Any:
        values = [self._eval(operand) for operand in (node.left, *node.comparators)]
        holds = (
            self.operators[type(op)](a, b) for op, a, b in zip(node.ops, values, values[1:], strict=False)
        )
        return reduce(np.logical_and, holds) * 1.0


class Expression:
    """A function of the `names` in `text`, for arrays with one row for each point."""

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.translate(_TYPESET).split())
        shown = f"The expression '{self.text[:80]}'"
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"{shown} is longer than {limits.EXPRESSION_LENGTH} characters. Use a Python function."
            )
        try:
            self._tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise InputError(
                f"{shown} cannot be read: {getattr(error, 'msg', 'it nests too deeply')}."
            ) from None
        level: list[ast.AST] = [self._tree]
        for _ in range(limits.NESTING):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise InputError(
                f"{shown} nests more than {limits.NESTING} deep. Use sum(...) or a Python function."
            )
        nodes = list(ast.walk(self._tree))
        for node in nodes:
            _check(node, shown)
        if isinstance(self._tree, ast.Compare):
            raise InputError(f"{shown} is a comparison. Write a difference that is at most 0 at failure.")
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        used = dict.fromkeys(
            node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called
        )
        self.names = [name for name in used if name not in CONSTANTS]
        self.shadowable = [name for name in used if name in CONSTANTS]
        """Constants such as ``e``, for which an input or response of the same name stands in."""

    def __call__(self, **values: Any) -> Any:
        columns = {name: _column(_without_integers(value)) for name, value in values.items()}
        evaluator = _Evaluator(_OPERATORS, dict(FUNCTIONS), CONSTANTS | columns)
        try:
            with np.errstate(all="ignore"):
                result = evaluator.eval(self.text, self._tree)
        except (TypeError, ValueError, IndexError, OverflowError, RecursionError, InvalidExpression) as error:
            raise InputError(f"The expression '{self.text[:80]}' cannot be evaluated: {error}.") from None
        if np.shape(result)[1:] == (1,):
            return result[:, 0]
        rows = [len(value) for value in values.values() if np.ndim(value)]
        return np.full(rows[0], result) if rows and not np.ndim(result) else result

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text,)

    def __repr__(self) -> str:
        return self.text


def _check(node: ast.AST, shown: str) -> None:
    if isinstance(node, ast.BitXor):
        raise InputError(f"{shown} has '^'. Write powers with '**'.")
    if isinstance(node, ast.Constant):
        if not isinstance(node.value, int | float) or abs(node.value) > 1e308:
            raise InputError(f"{shown} has {str(node.value)[:20]!r}, which is not a finite number.")
        node.value = float(node.value)
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None) or f"….{getattr(node.func, 'attr', '')}"
        if name not in FUNCTIONS:
            raise InputError(
                f"{shown} calls '{name}', which is unknown. {suggest(name.split('.')[-1], FUNCTIONS)}"
            )
        if len(node.args) != (count := _ARGUMENTS.get(name, len(node.args) or 1)):
            raise InputError(f"{shown} gives {name} {len(node.args)} arguments, but it takes {count}.")
    if not isinstance(node, _NODES):
        raise InputError(f"{shown} may hold only numbers, names, arithmetic and functions such as sqrt.")
