"""The source of an objective, such as `info.forward - 0.5 * cost`, as a sum of terms.

The text is parsed, and never run.
"""

from __future__ import annotations

import ast
import json
import math
from collections import defaultdict

from mo_lss.errors import InputError

MAX_LENGTH = 500
#: What a step gives: its reward, the third of six values, and its `info`.
ROOTS = ("reward", "cost", "info")

#: A root, then keys and positions, and perhaps a float that stands in for a missing last key.
#: The empty path is the number 1.
Path = tuple[str | int | float, ...]
#: The factor of each path.
Terms = dict[Path, float]


class _Unreadable(Exception):
    pass


def _path(node: ast.expr) -> Path:
    match node:
        case ast.Name(name) if name in ROOTS:
            return (name,)
        case ast.Attribute(owner, key):
            return *_path(owner), key
        case ast.Subscript(owner, ast.Constant(str() | int() as key)) if type(key) is not bool:
            return *_path(owner), key
    raise _Unreadable


def _number(node: ast.expr) -> float | None:
    """Its value, if it is the same at every step."""
    terms = _terms(node)
    return terms[()] if terms.keys() == {()} else None


def scaled(terms: Terms, factor: float) -> Terms:
    """The terms times a number."""
    return {path: factor * own for path, own in terms.items()}


def _added(left: Terms, right: Terms) -> Terms:
    total: Terms = defaultdict(float)
    for path, factor in (*left.items(), *right.items()):
        total[path] += factor
    return dict(total)


def _terms(node: ast.expr) -> Terms:
    match node:
        case ast.Constant(int() | float() as number):
            return {(): float(number)}
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return scaled(_terms(operand), -1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            factor = -1.0 if isinstance(sign, ast.Sub) else 1.0
            return _added(_terms(left), scaled(_terms(right), factor))
        case ast.BinOp(left, ast.Mult(), right):
            one, other = _terms(left), _terms(right)
            if one.keys() == {()}:
                return scaled(other, one[()])
            if other.keys() == {()}:
                return scaled(one, other[()])
        case ast.BinOp(left, ast.Div(), right) if divisor := _number(right):
            return scaled(_terms(left), 1 / divisor)
        case ast.Call(ast.Attribute(owner, "get"), [ast.Constant(str(key)), default], []):
            if (missing := _number(default)) is not None and math.isfinite(missing):
                return {(*_path(owner), key, missing): 1.0}
    return {_path(node): 1.0}


def path_text(path: Path) -> str:
    """A path as a source spells it."""
    if not path:
        return "1"
    if isinstance(path[-1], float):
        return f"{path_text(path[:-2])}.get({json.dumps(path[-2])}, {path[-1]!r})"
    root, *keys = path
    return f"{root}" + "".join(
        f".{key}" if str(key).isidentifier() else f"[{json.dumps(key)}]" for key in keys
    )


def terms_text(terms: Terms) -> str:
    """One spelling for all ways to write the same sum."""
    return " + ".join(
        {1.0: "", -1.0: "-"}.get(factor, f"{factor!r} * ") + path_text(path)
        for path, factor in terms.items()
    )


def parse_terms(source: str) -> Terms:
    """The terms of a source, in a fixed order."""
    if len(source) > MAX_LENGTH:
        raise InputError(f"an objective's source is longer than {MAX_LENGTH} characters")
    try:
        terms = _terms(ast.parse(source, mode="eval").body)
        if not all(map(math.isfinite, terms.values())):
            raise _Unreadable
    except (_Unreadable, SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the source {source!r}: it is reward, reward[0], cost, info.KEY, "
            f"info['KEY'], info.get('KEY', 0) or a number, or a sum of multiples of those"
        ) from None
    return {path: terms[path] for path in sorted(terms, key=path_text)}
