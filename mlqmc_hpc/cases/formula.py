"""Formulas in x, y and z. Python's parser reads them, but only the arithmetic listed here is ever carried out."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlqmc_hpc._support.arrays import Array
from mlqmc_hpc._support.quoting import shown
from mlqmc_hpc.errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 100

_AXES = ("x", "y", "z")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_OF_ONE = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "floor", "sign")
_FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in (*_OF_ONE, "hypot", "where")}
_FUNCTIONS |= {"ln": np.log, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
_STEPS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **_FUNCTIONS,
}
_JUMPS = {"where", "floor", "sign", "atan2", *_COMPARISONS.values()}

# A number, the name of an axis, or a step with its arguments.
Tree = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Formula:
    """Called with broadcastable coordinate arrays (x, y[, z]). Its `str` is the same however the text was spaced."""

    tree: Tree

    def __call__(self, *coordinates: Array) -> Array:
        points = np.broadcast_arrays(*(np.asarray(axis, dtype=float) for axis in coordinates))
        values = np.broadcast_to(_evaluate(self.tree, coordinates), points[0].shape).copy()
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            where = ", ".join(f"{name} = {axis.flat[bad[0]]:g}" for name, axis in zip(_AXES, points, strict=False))
            raise InputError(f"the formula {shown(self)} is not finite at {where}")
        return values

    def __str__(self) -> str:
        return _spell(self.tree)

    def require_finite(self, coordinates: Sequence[Array]) -> None:
        """Refuse a formula that is not finite at these points, or whose divisor passes through zero between them."""
        self(*coordinates)
        for divisor in _divisors(self.tree):
            if (values := _evaluate(divisor, coordinates)).min() < 0 < values.max():
                raise InputError(f"the formula is not finite where its divisor {shown(_spell(divisor))} is zero")


def parse_formula(text: str, ndim: int) -> float | Formula:
    """The formula, or its value if it has no coordinate in it."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH} characters, and this one has {len(text):,}")
    source = " ".join(text.split()).translate({ord("^"): "**", ord("−"): "-", ord("×"): "*", ord("π"): "pi"})
    if stray := re.search(r"[^A-Za-z0-9_.,()*/+<>= -]", source):
        raise InputError(f"{shown(stray[0])} has no meaning in the formula {shown(text)}")
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{shown(text)} is not a formula; write it like 100 - 5*y^2, with every *") from None
    tree = _translate(node, _AXES[:ndim], 0)
    if isinstance(tree, float) and not math.isfinite(tree):
        raise InputError(f"the formula {shown(text)} is not finite")
    return tree + 0.0 if isinstance(tree, float) else Formula(tree)


def _translate(node: ast.expr, axes: Sequence[str], depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise InputError(f"a formula may nest or chain {MAX_DEPTH} operations, and this one has more")

    def step(name: str, *operands: ast.expr) -> Tree:
        tree = (name, *(_translate(operand, axes, depth + 1) for operand in operands))
        return float(_evaluate(tree, ())) if all(isinstance(operand, float) for operand in tree[1:]) else tree

    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return float(value) if value < 1e308 else math.inf
        case ast.Name(name) if name in axes or name in _CONSTANTS:
            return _CONSTANTS.get(name, name)
        case ast.Name(name):
            raise InputError(f"{shown(name)} is not known in a formula; the names are {', '.join(axes)}, pi and e")
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return step("*", ast.Constant(-1 if isinstance(sign, ast.USub) else 1), operand)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return step(_OPERATORS[type(operator)], left, right)
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
            return step(_COMPARISONS[type(comparison)], left, right)
        case ast.Call(ast.Name(name), operands, []) if name in _FUNCTIONS:
            if len(operands) != (count := getattr(_FUNCTIONS[name], "nin", 3)):
                raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(operands)}")
            return step(name, *operands)
        case ast.Tuple():
            raise InputError("a comma only separates a function's arguments; write numbers with a decimal point")
    raise InputError(f"a formula may hold only numbers, + - * / ^, one of < <= > >=, and {', '.join(_FUNCTIONS)}")


def _evaluate(tree: Tree, coordinates: Sequence[Array]) -> Array:
    if not isinstance(tree, tuple):
        return np.asarray(coordinates[_AXES.index(tree)] if isinstance(tree, str) else tree, dtype=float)
    operands = [_evaluate(operand, coordinates) for operand in tree[1:]]
    with np.errstate(all="ignore"):
        return np.asarray(_STEPS[tree[0]](*operands), dtype=float)


def _divisors(tree: Tree) -> list[Tree]:
    """The continuous divisors that count everywhere: `where` may guard the ones inside it."""
    if not isinstance(tree, tuple) or tree[0] == "where":
        return []
    own = [tree[2]] if tree[0] == "/" and _continuous(tree[2]) else []
    return own + [divisor for operand in tree[1:] for divisor in _divisors(operand)]


def _continuous(tree: Tree) -> bool:
    return not isinstance(tree, tuple) or (tree[0] not in _JUMPS and all(map(_continuous, tree[1:])))


def _spell(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        return str(tree).removesuffix(".0")
    name, *operands = tree
    if name in _FUNCTIONS:
        return f"{name}({', '.join(map(_spell, operands))})"
    simple = [not isinstance(operand, tuple) or operand[0] in _FUNCTIONS for operand in operands]
    texts = map(_spell, operands)
    return f" {name} ".join(t if bare and t[0] != "-" else f"({t})" for t, bare in zip(texts, simple, strict=True))
