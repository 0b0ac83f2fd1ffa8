"""From the text of options to the library's arguments."""

from __future__ import annotations

import ast
import importlib
import inspect
import json
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from pathlib import Path
from typing import Any

from mo_lss.errors import InputError


def numbers(flag: str, text: str | None) -> list[float] | None:
    """Comma-separated numbers."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {text!r}") from None


def _ranges(flag: str, text: str) -> list[tuple[float | None, float | None]]:
    try:
        pairs = [pair.split(":") for pair in text.split(",")]
        return [
            (float(a) if a.strip() else None, float(b) if b.strip() else None) for a, b in pairs
        ]
    except ValueError:
        raise InputError(f"{flag} takes LO:HI for each objective, not {text!r}") from None


def _assignment(flag: str, text: str, form: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} takes {form}, not {text!r}")
    return key.strip(), value


def _literal(text: str) -> Any:
    """A JSON or Python literal, or else the text itself."""
    for parse in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return parse(text)
    return text


def allow_local_modules() -> None:
    """Let MODULE:… name a file in the working folder, as `python -m` would."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def attribute(text: str) -> Any:
    """What MODULE:ATTRIBUTE names. The module may be given as a path to its file."""
    name, colon, path = text.rpartition(":")
    if not (name and colon and path):
        raise InputError(f"{text!r} is not of the form MODULE:ATTRIBUTE")
    folder = Path.cwd()
    if name.endswith(".py"):
        folder, name = Path(name).resolve().parent, Path(name).stem
    sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(name)
    except Exception as error:
        raise InputError(f"cannot import {name}: {type(error).__name__}: {error}") from error
    try:
        return reduce(getattr, path.split("."), module)
    except AttributeError:
        raise InputError(f"the module {name} has no attribute {path!r}") from None


def _takes_nothing(function: Any) -> bool:
    try:
        return not inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def policies(text: str) -> Any:
    """A path as it is, or what MODULE:ATTRIBUTE names. A function without arguments is called."""
    from mo_lss.policies.saved import is_policy_path

    if text.endswith(".py"):
        raise InputError(f"say which name in the module holds the policies, as in {text}:policies")
    if is_policy_path(text):
        return text
    named = attribute(text)
    if not (callable(named) and (_takes_nothing(named) or isinstance(named, type))):
        return named
    try:
        return named()
    except Exception as error:
        raise InputError(f"{text} raised {type(error).__name__}: {error}") from error


def weights(text: str | None) -> Any:
    """A number of preferences, rows such as `1,0;0.5,0.5`, or a path as it is."""
    if text is None or Path(text).is_file():
        return text
    if text.strip().lstrip("-").isdecimal():
        return int(text)
    try:
        return [[float(x) for x in row.split(",")] for row in text.split(";") if row.strip()]
    except ValueError:
        raise InputError(
            f"--weights takes a number, rows such as '1,0;0.5,0.5' or a file, not {text!r}"
        ) from None


def goals(texts: list[str] | None) -> list[Any]:
    """Goals from [min:]NAME=MODULE:FUNCTION."""
    from mo_lss.policies.observations import Goal

    parsed = []
    for text in texts or ():
        name, place = _assignment("--goal", text, "NAME=MODULE:FUNCTION")
        direction = "min" if name.startswith("min:") else "max"
        parsed.append(Goal(name.removeprefix(f"{direction}:"), attribute(place), direction))
    return parsed


def _env_args(texts: list[str]) -> dict[str, object]:
    pairs = (_assignment("--env-arg", text, "KEY=VALUE") for text in texts)
    return {key: _literal(value) for key, value in pairs}


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "bounds": partial(_ranges, "--bounds"),
    "clip": partial(_ranges, "--clip"),
    "env_args": _env_args,
    "goals": goals,
    "grid": partial(numbers, "--grid"),
    "reference_point": partial(numbers, "--reference-point"),
}


def keywords(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The library's keyword arguments, from the flags that were given."""
    allow_local_modules()
    return {
        key: _PARSERS[key](value) if key in _PARSERS else value
        for key, value in given.items()
        if value is not None
    }
