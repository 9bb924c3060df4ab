"""The calculations that a formula may hold, and their values.

A factor's syntax tree is checked against the tables below, and then walked. Nothing is compiled, no attribute
is looked up, and a name means a column unless it is called. So a formula can only calculate on its table.
"""

import ast
import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.formulas.labels import Refused, check_matchable, in_order, with_truth_values

MAX_BASIS = 100  # The highest degree of a polynomial, and the most columns of a spline.

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.And: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Or: np.logical_or,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda values, listed: pd.Series(values).isin(listed),
    ast.NotIn: lambda values, listed: ~pd.Series(values).isin(listed),
}
# Each has two spellings, as `log` and `np.log`. The number is that of its arguments.
_ELEMENTWISE: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in (
            *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "abs", "absolute"),
            *("sign", "floor", "ceil", "round", "sin", "cos", "tanh", "arcsinh"),
        )
    },
    "minimum": (np.minimum, 2),
    "maximum": (np.maximum, 2),
    "power": (np.power, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
_TRANSFORMS = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")  # These learn from the data.
_CONTRASTS = (
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS", "custom")),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
)
_ALLOWED = (
    "A formula may hold columns, numbers, text, lists, arithmetic and comparisons, and call I, C, Q, "
    f"{', '.join([*_TRANSFORMS, *_ELEMENTWISE])}. Calculate anything else beforehand, as a column"
)


class Categories(NamedTuple):
    """The value of ``C(data, contrasts, levels=...)``."""

    data: Any
    contrasts: Any = None
    levels: list[Any] | None = None


def columns_in(node: ast.expr) -> Iterator[str]:
    """The columns that a calculation reads. Whatever is not on the list of what it may hold is refused."""
    parts: list[ast.expr]
    match node:
        case ast.Constant(value=str() | int() | float() | None):
            parts = []
        case ast.Name() | ast.Attribute() if name := _dotted(node):
            if name != "np.pi":
                yield name.strip("`")
            parts = []
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            pass
        case ast.Dict(keys=keys, values=parts) if all(isinstance(key, ast.Constant) for key in keys):
            pass
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            parts = [left, right]
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.BoolOp(values=parts):
            pass
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            parts = [left, *others]
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            yield name
            parts = []
        case ast.Call() if _is_allowed(node):
            parts = [part for part in _arguments(node) if not _is_bare_contrast(part, node)]
        case _:
            raise Refused(f"{ast.unparse(node)} is not allowed. {_ALLOWED}")
    for part in parts:
        yield from columns_in(part)


def _dotted(node: ast.expr) -> str:
    """The name that ``gov.sat`` or ``np.log`` spells, or nothing if the node is no plain name."""
    if isinstance(node, ast.Attribute) and not node.attr.startswith("__"):
        owner = _dotted(node.value)
        return f"{owner}.{node.attr}" if owner and "`" not in owner else ""
    return node.id if isinstance(node, ast.Name) else ""


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _is_allowed(call: ast.Call) -> bool:
    name = _dotted(call.func)
    known = name in ("I", "C", *_TRANSFORMS, *_CONTRASTS) or name.removeprefix("np.") in _ELEMENTWISE
    return known and all(keyword.arg and not keyword.arg.startswith("_") for keyword in call.keywords)


def _is_bare_contrast(argument: ast.expr, call: ast.Call) -> bool:
    """As in ``C(region, Sum)``. In any other place, `Sum` is a column."""
    return _dotted(call.func) == "C" and argument not in call.args[:1] and _dotted(argument) in _CONTRASTS


def as_numbers(value: Any) -> np.ndarray:
    """Floats, so that arithmetic can neither wrap around, nor build huge integers or texts."""
    if isinstance(value, pd.Series):
        if isinstance(value.dtype, pd.CategoricalDtype):
            value = pd.Series(np.asarray(value), name=value.name)
        if value.dtype.kind in "mM":
            raise Refused(f"{value.name} holds times. Turn them into numbers, such as days, beforehand")
        try:
            return value.to_numpy(float)
        except (TypeError, ValueError):
            text = value[pd.to_numeric(value, errors="coerce").isna()]
            raise Refused(
                f"numbers are needed, and {value.name} holds {text.iloc[0]!r}. A comparison gives 0 or 1, as "
                f"in ({value.name} == {text.iloc[0]!r})"
            ) from None
    if isinstance(value, str | list | dict | Categories) or value is None:
        raise Refused("only numbers and single columns of numbers can be calculated with")
    return np.asarray(value, dtype=float)


class Evaluator:
    """The values of checked syntax trees on one table.

    `states` holds what is known of each column's labels, and what transforms such as `scale` have learned. If
    empty, it is filled from this table, in which a row counts as often as `counts` says.
    """

    def __init__(
        self, columns: Mapping[str, pd.Series], states: dict[str, dict], counts: np.ndarray | None = None
    ) -> None:
        self.is_learning = not states
        self.columns = {
            name: with_truth_values(column, states.setdefault(name, {})) for name, column in columns.items()
        }
        self.states = states
        self.counts = counts

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name() | ast.Attribute():
                name = _dotted(node)
                return np.pi if name == "np.pi" else self.columns[name.strip("`")]
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                return [self.value(part) for part in parts]
            case ast.Dict(keys, parts):
                return {
                    self.value(key): self.value(part) for key, part in zip(keys, parts, strict=True) if key
                }
            case ast.UnaryOp(ast.USub(), ast.Constant(int(whole))):
                return -whole  # A level such as -1 stays a whole number.
            case ast.UnaryOp(op, operand):
                return _ARITHMETIC[type(op)](self._numbers(operand))
            case ast.BinOp(left, op, right):
                return _ARITHMETIC[type(op)](self._numbers(left), self._numbers(right))
            case ast.BoolOp(op, parts):
                return functools.reduce(_ARITHMETIC[type(op)], map(self._numbers, parts))
            case ast.Compare(left, ops, others):
                sides = [self.value(side) for side in (left, *others)]
                return functools.reduce(np.logical_and, map(self._compare, ops, sides, sides[1:]))
            case ast.Call():
                return self._call(node)
        raise Refused(f"{ast.unparse(node)} is not allowed")

    def _numbers(self, node: ast.expr) -> np.ndarray:
        return as_numbers(self.value(node))

    def _compare(self, op: ast.cmpop, left: Any, right: Any) -> np.ndarray:
        columns = [side for side in (left, right) if isinstance(side, pd.Series)]
        if not isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            left, right = self._in_order(left), self._in_order(right)
        elif len(columns) == 2:
            left, right = np.asarray(left), np.asarray(right)  # pandas refuses categoricals of unlike levels.
        elif columns:
            other = right if columns[0] is left else left
            if not isinstance(other, np.ndarray):
                check_matchable(columns[0], other if isinstance(other, list) else [other], self.is_learning)
        return np.asarray(_COMPARISONS[type(op)](left, right), dtype=bool)

    def _in_order(self, side: Any) -> Any:
        if not isinstance(side, pd.Series):
            return side
        return in_order(side, self.states.setdefault(str(side.name), {}))

    def _call(self, call: ast.Call) -> Any:
        name = _dotted(call.func)

        def argument(node: ast.expr) -> Any:
            return _from_formulaic(_dotted(node))() if _is_bare_contrast(node, call) else self.value(node)

        values = [argument(node) for node in call.args]
        options = {str(keyword.arg): argument(keyword.value) for keyword in call.keywords}
        if name == "Q":
            return self.columns[values[0]]
        if name == "C":
            return Categories(*values, **options)
        if name in _CONTRASTS:
            return _from_formulaic(name)(*values, **options)
        if name in _TRANSFORMS:
            return self._transform(call, values, options)
        function, n_arguments = (None, 1) if name == "I" else _ELEMENTWISE[name.removeprefix("np.")]
        if options or len(values) != n_arguments:
            raise Refused(f"{name} takes {n_arguments} unnamed argument{'s' if n_arguments > 1 else ''}")
        if function is None:
            return values[0]
        return function(*(values if function is np.where else map(as_numbers, values)))

    def _transform(self, call: ast.Call, values: list[Any], options: dict[str, Any]) -> Any:
        name = _dotted(call.func)
        if not values:
            raise Refused(f"{name} needs a column")
        column, settings = as_numbers(values[0]), values[1:]
        sizes = [options.get("df"), options.get("degree"), *settings[:3]]
        is_basis = name not in ("center", "scale", "standardize")
        if is_basis and any(isinstance(size, int | float) and size > MAX_BASIS for size in sizes):
            raise Refused(f"the degree and df of {name} are at most {MAX_BASIS}")
        if not np.isfinite(column).all():
            return column  # The caller names the rows, which a mean of NaN would hide.
        transform = functools.partial(_from_formulaic(name), **options)
        key = ast.dump(call)
        if key not in self.states:
            self.states[key] = {}
            if self.counts is not None:
                transform(np.repeat(column, self.counts), *settings, _state=self.states[key])
        return transform(column, *settings, _state=self.states[key])


def _from_formulaic(name: str) -> Callable[..., Any]:
    """A transform or a contrast, by one of the names listed above."""
    from formulaic.transforms import TRANSFORMS, ContrastsRegistry

    if name.startswith("contr."):
        return vars(ContrastsRegistry)[name.removeprefix("contr.")]
    return TRANSFORMS[name]  # type: ignore[return-value]
