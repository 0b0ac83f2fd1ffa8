"""From a suite's name or TOML file to its entries. docs/scaling.md describes the format."""

from __future__ import annotations

import difflib
import inspect
import os
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mo_lss.api.run import run
from mo_lss.arguments import checked_seed
from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.search.registry import option_owners
from mo_lss.suites.built_in import NAMES, built_in
from mo_lss.targets.spec import PROPERTY_SUFFIXES
from mo_lss_envs.catalogue import MODEL_SUFFIXES
from mo_lss_envs.text import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 10
MAX_CELLS = 100_000

#: Keywords of `run` that a suite cannot set, with what to do instead.
_RESERVED = {
    "seed": "list them as seeds = [1, 2, 3]",
    "scheduler": "give --scheduler to mo-lss bench",
    "checkpoint": "each cell gets its own",
    "progress": "it takes a Python function",
    "goals": "they take Python functions",
}
_OPTIONS = set(inspect.signature(run).parameters) - {"target", "name", *_RESERVED}
#: The types of the options that `run` takes on trust.
_TYPES: dict[str, tuple[Any, str]] = {
    "env_args": (dict, "a table"),
    "constants": (dict | str, "a table or text"),
    "property": (str, "text"),
    "models": (str, "text"),
    "reference": (str, "text"),
    "bounds": (list, "a list of pairs"),
    "clip": (list, "a list of pairs"),
    "protocol": (str, "text"),
    "require": (list | str, "text or a list of it"),
    "deterministic": (bool, "true or false"),
}

Table = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """One method on one target: the arguments of `run`, and the seeds to run it with."""

    label: str
    target: str
    name: str
    options: Table
    seeds: list[int]


class _Target(NamedTuple):
    label: str
    name: str
    options: Table


class _Method(NamedTuple):
    name: str
    options: Table
    labels: set[str]  # of the targets that it runs on
    seeds: list[int]


def _check_keys(table: Table, known: Collection[str], where: str) -> None:
    for key in table:
        if key in _RESERVED:
            raise InputError(f"{where} cannot set {key}: {_RESERVED[key]}")
        if key not in known:
            near = difflib.get_close_matches(key[:100], known, n=1)
            hint = f"did you mean {near[0]}?" if near else f"choose from {', '.join(sorted(known))}"
            raise InputError(f"{where} has the unknown key {key[:40]!r}: {hint}")


def _check_value(value: Any, where: str, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{where} is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_value(item, where, depth + 1)
    elif not isinstance(value, str | int | float) or (isinstance(value, str) and "\0" in value):
        raise InputError(f"{where} cannot hold {str(value)[:40]!r}")


def _options(table: Table, own: Collection[str], where: str, folder: Path) -> Table:
    """A table's keywords for `run`, with paths taken from the suite's folder."""
    _check_keys(table, {*_OPTIONS, *option_owners(), *own}, where)
    options = {key: value for key, value in table.items() if key not in own}
    for key, value in options.items():
        if key in _TYPES and not isinstance(value, _TYPES[key][0]):
            raise InputError(f"{where}: {key} must be {_TYPES[key][1]}, not {str(value)[:40]!r}")
        if isinstance(value, bool) and key != "deterministic":
            raise InputError(f"{where}: {key} cannot be true or false")
        is_file = key == "property" and value.lower().endswith(PROPERTY_SUFFIXES)
        if is_file or key in ("models", "reference"):
            options[key] = str(folder / value)
    return options


def _text(table: Table, key: str, where: str, default: Any = None) -> str:
    value = table.get(key, default)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{where} needs {key} = "…"')
    return value


def _list(table: Table, key: str, where: str, default: Any = None) -> list[Any]:
    value = table.get(key, default)
    if not isinstance(value, list) or not value:
        raise InputError(f"{where} needs {key} as a list that is not empty")
    return value


def _tables(document: Table, key: str, short: str) -> list[tuple[str, Table]]:
    """The tables under `key`, each with what messages call it. Text stands for `short = text`."""
    found = []
    for number, item in enumerate(_list(document, key, "the suite"), 1):
        where = f"{key[:-1]} {number}"
        if not isinstance(item, str | dict):
            raise InputError(f"{where} must be text or a table, not {str(item)[:40]!r}")
        found.append((where, {short: item} if isinstance(item, str) else item))
    return found


def _seeds(table: Table, where: str, default: list[int]) -> list[int]:
    given = _list(table, "seeds", where, default)
    seeds = [checked_seed(seed, "a seed") for seed in given]
    if len(set(seeds)) < len(seeds):
        raise InputError(f"{where} lists a seed twice")
    return seeds


def _target(table: Table, where: str, folder: Path) -> _Target:
    options = _options(table, ("name", "label"), where, folder)
    name = _text(table, "name", where)
    label = _text(table, "label", where, name)
    is_file = name.lower().endswith((".track", *MODEL_SUFFIXES))
    return _Target(label, str(folder / name) if is_file else name, options)


def _chosen_labels(table: Table, where: str, labels: set[str]) -> set[str]:
    """Those of the targets that a method runs on."""
    if "targets" not in table:
        return labels
    chosen = set(map(str, _list(table, "targets", where)))
    if unknown := chosen - labels:
        raise InputError(f"{where} names the target {min(unknown)[:60]!r}, which is not listed")
    return chosen


def _entry(target: _Target, method: _Method, defaults: Table) -> Entry:
    for key, value in target.options.items():
        if method.options.get(key, value) != value:
            raise InputError(
                f"the target {target.label} and the method {method.name} both set {key}"
            )
    options = defaults | target.options | method.options
    return Entry(target.label, target.name, method.name, options, method.seeds)


def _entries(document: Table, folder: Path) -> list[Entry]:
    _check_keys(document, ("targets", "methods", "seeds", "defaults"), "the suite")
    for key, value in document.items():
        _check_value(value, key)
    defaults = document.get("defaults", {})
    if not isinstance(defaults, dict):
        raise InputError("defaults must be a table")
    defaults = _options(defaults, (), "defaults", folder)
    default_seeds = _seeds(document, "the suite", [1])
    targets = [
        _target(table, where, folder) for where, table in _tables(document, "targets", "name")
    ]
    labels = {target.label for target in targets}
    methods, cells = [], 0
    for where, table in _tables(document, "methods", "algorithm"):
        options = _options(table, ("name", "targets", "seeds"), where, folder)
        algorithm = str((defaults | options).get("algorithm", "fsb")).lower()
        name = _text(table, "name", where, algorithm)
        chosen = _chosen_labels(table, where, labels)
        seeds = _seeds(table, where, default_seeds)
        methods.append(_Method(name, options, chosen, seeds))
        cells += len(seeds) * sum(target.label in chosen for target in targets)
        if cells > MAX_CELLS:
            raise InputError(f"the suite has more than the limit of {MAX_CELLS:,} cells")
    return [
        _entry(target, method, defaults)
        for target in targets
        for method in methods
        if target.label in method.labels
    ]


def _parsed(path: PathLike) -> Table:
    text = read_text(path, MAX_BYTES)
    # The parser takes quadratic time over a dotted key, so one of 100 parts is refused before.
    if re.search(r"(?:\.[ \t]*+(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){100}", text):
        raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels") from None
    except ValueError as error:
        message = f"{path} is not valid TOML: {error}"
        if re.search("[\u00a0\u2018\u2019\u201c-\u201e]", text):
            message += " (the file has curly quotes or no-break spaces: use plain ones)"
        raise InputError(message) from None


def read_suite(suite: PathLike, models: PathLike | None) -> list[Entry]:
    """The entries of a built-in suite or of a TOML file. `models` replaces the file's own."""
    if not isinstance(suite, str | os.PathLike):
        raise InputError(f"a suite is a name or a TOML file, not {type(suite).__name__}")
    if suite in NAMES:
        document, folder = built_in(str(suite), with_files=models is not None), Path()
    elif os.path.lexists(suite) or os.fspath(suite).lower().endswith(".toml"):
        document, folder = _parsed(suite), Path(suite).parent
    else:
        raise InputError(f"unknown suite {str(suite)!r}: give {', '.join(NAMES)} or a TOML file")
    try:
        entries = _entries(document, folder)
    except InputError as error:
        raise InputError(f"{suite}: {error}") from None
    if models is not None:
        for entry in entries:
            entry.options["models"] = os.fspath(models)
    return entries
