"""What a function's source says, whatever its comments, its layout and the version of Python."""

from __future__ import annotations

import ast
import linecache
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from mo_lss.objects.walking import names_in

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
#: Fields of the syntax tree that do not change what code does.
_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "type_params", "kind", "ctx"}
_ADDING_METHODS = {"append", "appendleft", "extend", "add"}


@dataclass(frozen=True)
class Usage:
    """What some code does with names. A path is spelt as `self.cart.position`.

    Attributes:
        variables: The variables whose values it uses.
        attributes: The attributes whose values it uses.
        assigned: The paths that it assigns to.
        added_to: The paths that it adds to, by `+=` or `append`. That alone is no use of a value.
        filled: The paths whose entries it assigns to.
    """

    variables: frozenset[str] = frozenset()
    attributes: frozenset[str] = frozenset()
    assigned: frozenset[str] = frozenset()
    added_to: frozenset[str] = frozenset()
    filled: frozenset[str] = frozenset()

    def __or__(self, other: Usage) -> Usage:
        return Usage(**{name: x | getattr(other, name) for name, x in vars(self).items()})

    @property
    def written(self) -> frozenset[str]:
        """The paths that it changes in any way."""
        return self.assigned | self.added_to | self.filled

    @property
    def logs(self) -> frozenset[str]:
        """The names of counters and logs: it adds to them, and never uses their values."""
        names = frozenset(path.rpartition(".")[2] for path in self.added_to)
        return names - self.variables - self.attributes


@dataclass(frozen=True)
class FunctionSource:
    """A function's source.

    Attributes:
        text: Its parameters and statements in a normal form; None if there is no source.
        usage: Of all its statements. Without source, it is taken to use every name in it.
        sure_usage: Of the statements that depend on no condition.
    """

    text: str | None
    usage: Usage
    sure_usage: Usage = Usage()


def _children(node: ast.AST) -> Iterator[tuple[str, Any]]:
    for name, value in ast.iter_fields(node):
        if name not in _IGNORED_FIELDS and value is not None and value != []:
            yield name, value


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _normal_form(node: Any) -> str:
    """Like `ast.dump`, whose text changes from one Python to the next."""
    if isinstance(node, ast.JoinedStr):
        node = [part for part in node.values if getattr(part, "value", None) != ""]
    if isinstance(node, list):
        return f"[{','.join(_normal_form(item) for item in node if not _is_docstring(item))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = ",".join(f"{name}={_normal_form(value)}" for name, value in _children(node))
    return f"{type(node).__name__}({fields})"


def _nodes(parts: Iterable[Any]) -> Iterator[ast.AST]:
    """Each node before those in it, without annotations."""
    for part in parts:
        if isinstance(part, list):
            yield from _nodes(part)
        elif isinstance(part, ast.AST):
            yield part
            yield from _nodes(value for _, value in _children(part))


def _container(node: ast.AST) -> ast.AST:
    """`self.grid`, for `self.grid[row][column]`."""
    return _container(node.value) if isinstance(node, ast.Subscript) else node


def _added_to(node: ast.AST) -> ast.AST | None:
    match node:
        case ast.AugAssign(target=target, op=ast.Add()):
            return _container(target)
        case ast.Expr(ast.Call(ast.Attribute(value=owner, attr=name))) if name in _ADDING_METHODS:
            return _container(owner)
    return None


def _usage(statements: Iterable[ast.AST]) -> Usage:
    nodes = list(_nodes(statements))
    added_to = set(filter(None, map(_added_to, nodes)))
    stored = {x for x in nodes if isinstance(getattr(x, "ctx", None), ast.Store)}
    updated = {x.target for x in nodes if isinstance(x, ast.AugAssign)}
    used = (set(nodes) - stored | updated) - added_to
    return Usage(
        variables=frozenset(x.id for x in used if isinstance(x, ast.Name)),
        attributes=frozenset(x.attr for x in used if isinstance(x, ast.Attribute)),
        assigned=frozenset(ast.unparse(x) for x in stored if isinstance(x, ast.Attribute)),
        added_to=frozenset(map(ast.unparse, added_to)),
        filled=frozenset(
            ast.unparse(_container(x)) for x in stored if isinstance(x, ast.Subscript)
        ),
    )


def _unconditional(statements: Iterable[ast.AST]) -> Iterator[ast.AST]:
    for statement in statements:
        if isinstance(statement, ast.For | ast.With | ast.Try):
            yield from _unconditional(statement.body)
        elif not isinstance(statement, ast.If | ast.While | ast.Match):
            yield statement
        if any(isinstance(node, ast.Return) for node in ast.walk(statement)):
            return


@lru_cache(maxsize=256)
def _definitions(text: str) -> dict[tuple[str, int], list[_Definition]]:
    """A file's functions by name and first line. Of nested ones, the outer comes first."""
    try:
        with warnings.catch_warnings(action="ignore"):
            module = ast.parse(text)
    except (SyntaxError, ValueError):
        return {}
    found: dict[tuple[str, int], list[_Definition]] = {}
    for node in ast.walk(module):
        if isinstance(node, ast.Lambda):
            found.setdefault(("<lambda>", node.lineno), []).append(node)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            found[node.name, min(part.lineno for part in (node, *node.decorator_list))] = [node]
    return found


def _innermost_around(code: CodeType, lambdas: list[Any]) -> list[_Definition]:
    """Of the lambdas on one line, the one whose body holds the places that `code` points at."""
    places = [
        (line, column)
        for line, _, column, end_column in code.co_positions()
        if line and column is not None and end_column
    ]
    around = [
        node
        for node in lambdas
        if places
        and (node.body.lineno, node.body.col_offset) <= max(places)
        and max(places) < (node.body.end_lineno, node.body.end_col_offset)
    ]
    own = [node for node in around if (node.body.lineno, node.body.col_offset) <= min(places)]
    return own[-1:] or around[:1]


@lru_cache(maxsize=4096)
def _source(definition: _Definition) -> FunctionSource:
    body = [definition.body] if isinstance(definition, ast.Lambda) else definition.body
    parameters = [x.arg for x in ast.walk(definition.args) if isinstance(x, ast.arg)]
    text = _normal_form([parameters, body])
    return FunctionSource(text, _usage(body), _usage(_unconditional(body)))


def source_of(function: FunctionType) -> FunctionSource:
    """The source as its file has it now. What `exec` or Python's prompt defined has none."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    found = _definitions(text).get((code.co_name, code.co_firstlineno), [])
    if len(found) > 1:
        found = _innermost_around(code, found)
    if found:
        return _source(found[0])
    names = frozenset(names_in(code))
    return FunctionSource(None, Usage(variables=names | set(code.co_freevars), attributes=names))


def _functions_in(member: Any) -> list[FunctionType]:
    """The functions behind a method, a property or a decorated method."""
    behind = [getattr(member, name, None) for name in ("fget", "fset", "__wrapped__")]
    return [x for x in (member, *behind) if isinstance(x, FunctionType)]


def usage_of(kind: type, methods: Iterable[str], *, surely: bool = False) -> Usage:
    """What these methods of a class do, with all its other methods that they name.

    With `surely`, only the statements that depend on no condition count.
    """
    names, total = list(methods), Usage()
    for name in names:
        members = [vars(base)[name] for base in kind.__mro__ if name in vars(base)]
        for function in (x for member in members for x in _functions_in(member)):
            source = source_of(function)
            total |= source.sure_usage if surely else source.usage
        named = total.attributes | {path.removeprefix("self.") for path in total.assigned}
        names += named.difference(names)
    return total
