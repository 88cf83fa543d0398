"""Parses and evaluates the terms of a formula, which are the user's own code or ours."""

import ast
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core import changes
from ..._numerics.linalg import Array
from ..shared.forecast import original_scale
from ..shared.script import is_name, literal

FUNCTION_INVERSES: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10**values,
    "exp": np.log,
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
}
OPERATOR_INVERSES: dict[type, Callable[[Array, Any], Array]] = {
    ast.Add: np.subtract,
    ast.Sub: np.add,
    ast.Mult: np.divide,
    ast.Div: np.multiply,
    ast.Pow: lambda values, power: values ** (1 / power),
}


def operand(term: str) -> str:
    """Return the term, in parentheses if a method call could not otherwise follow it."""
    return term if is_name(term) or term.endswith(")") else f"({term})"


def factors(term: str) -> list[str]:
    """Split an interaction into its factors, ignoring colons inside brackets or quotes."""
    found = [""]
    for piece in term.split(":"):
        found[-1] += piece
        if is_expression(found[-1]):
            found.append("")
        else:
            found[-1] += ":"
    return found[:-1] if not found[-1] else [term]


def is_expression(code: str) -> bool:
    try:
        ast.parse(code, mode="eval")
    except SyntaxError:
        return False
    return True


def parsed(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def label_of(node: ast.AST) -> str | None:
    """Return the column that a name, or a term such as Q("my name"), refers to."""
    match node:
        case ast.Name(id=label):
            return label
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(label))]):
            return label
    return None


def labels_in(code: str) -> set[str]:
    return {label for node in ast.walk(parsed(code)) if (label := label_of(node)) is not None}


class _InTable(ast.NodeTransformer):
    """Rewrites a formula's term so that it reads its columns from ``data``."""

    def __init__(self, columns: Collection[Any]) -> None:
        self.columns = columns

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return parsed(f"data[{literal(node.id)}]") if node.id in self.columns else node

    def visit_Call(self, node: ast.Call) -> Any:
        if (label := label_of(node)) is not None:
            return parsed(f"data[{literal(label)}]")
        if isinstance(node.func, ast.Name) and node.func.id == "I":
            return self.visit(node.args[0])
        return self.generic_visit(node)


def in_table(code: str, columns: Collection[Any]) -> str:
    return ast.unparse(_InTable(columns).visit(parsed(code)))


def evaluated(code: str, frame: pd.DataFrame, names: Mapping[str, Any] | None = None) -> Any:
    return eval(in_table(code, frame.columns), {"np": np, **(names or {}), "data": frame})


def solved(node: ast.expr, values: Array, frame: pd.DataFrame) -> tuple[str, Array] | None:
    """Solve the left side of a formula for its column, given its last `values`.

    Return the column's name and its last values, or None if the left side cannot be inverted.
    """

    def rows(known: ast.expr) -> Array:
        return np.broadcast_to(np.asarray(evaluated(ast.unparse(known), frame), float), len(frame))

    steps = len(values)
    if (label := label_of(node)) is not None:
        return label, values
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return solved(inner, values, frame)
        case ast.Call(func=ast.Attribute(ast.Name(id="np"), name), args=[inner]) if (
            name in FUNCTION_INVERSES
        ):
            return solved(inner, FUNCTION_INVERSES[name](values), frame)
        case ast.Call(func=ast.Attribute(inner, "diff"), args=[] | [ast.Constant()], keywords=[]):
            difference = changes.Difference(1, *map(ast.literal_eval, node.args))
            levels = original_scale(values[:, None], rows(inner)[:-steps, None], [difference])
            return solved(inner, levels[:, 0], frame)
        case ast.BinOp(
            ast.Constant() as known, ast.Add() | ast.Mult() as operator, inner
        ) | ast.BinOp(inner, operator, known) if type(operator) in OPERATOR_INVERSES:
            undone = OPERATOR_INVERSES[type(operator)](values, rows(known)[-steps:])
            return solved(inner, undone, frame)
    return None
