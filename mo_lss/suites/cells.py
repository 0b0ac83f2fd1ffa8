"""A suite's cells: what each is called, and whether a file holds its result.

A *cell* is one method on one target with one seed.
"""

from __future__ import annotations

import hashlib
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mo_lss.api.run import plan_run, run
from mo_lss.errors import InputError, ResultFileError
from mo_lss.reports.methods import canonical
from mo_lss.results.reading import load
from mo_lss.results.result import Result
from mo_lss.results.text import one_line
from mo_lss.search.settings import CONFIGS
from mo_lss.simulation.workers import Workers
from mo_lss.suites.schema import Entry
from mo_lss.targets.options import TARGET_OPTIONS, target_options
from mo_lss.targets.resolving import resolve
from mo_lss.targets.spec import PROPERTY_SUFFIXES, TargetSpec
from mo_lss.targets.target import Target

_DEFAULTS = {
    key: inspect.signature(run).parameters[key].default
    for key in ("algorithm", "heuristic", "interval", "alpha")
}
#: Options that change no point of a result, or that the target's record stands for.
_NOT_OF_THE_METHOD = {*TARGET_OPTIONS, "workers", "reference"}


@dataclass(frozen=True)
class Cell:
    """One run.

    Attributes:
        entry: Its target and method.
        seed: Its seed.
        spec: Its problem.
        terms: The bounds, reference point and determinism that the problem is certified under.
        stem: Its files' name, without a suffix.
    """

    entry: Entry
    seed: int
    spec: TargetSpec
    terms: str
    stem: str

    @property
    def label(self) -> str:
        """What messages call it."""
        return one_line(f"{self.entry.label}, {self.entry.name}, seed {self.seed}")

    def is_done(self, path: Path) -> bool:
        """Whether the file at `path` is a whole result of this very cell.

        It may have another name than `stem`, if an earlier release described the target otherwise.
        """
        try:
            result = load(path)
        except ResultFileError:
            return False
        stored = {"alpha": result.alpha, **result.method}
        wanted = {**_settings(self.entry), "name": self.entry.name, "seed": self.seed}
        # A result spells these out in its own way, so only the file's name can vouch for them.
        spelt_out = ("precision", "grid", "time_limit", "require")
        # The first release knew other bounds for some targets. Those that the suite sets must fit.
        any_terms = result.versions.get("mo-lss") == "0.1.0" and not (
            self.entry.options.keys() & {"bounds", "reference_point", "deterministic"}
        )
        return (
            self.spec.difference(TargetSpec.from_record(result.target), views=True) is None
            and (any_terms or _terms(result.target, result) == self.terms)
            and path.stem in (self.stem, self._stem_of(result))
            and all(stored.get(key, x) == x for key, x in wanted.items() if key not in spelt_out)
            and not result.method.get("interrupted")
        )

    def _stem_of(self, result: Result) -> str:
        """What `stem` would be if the target were described as it is in the result."""
        return f"{_stem_before_seed(self.entry, result.target, result)}{self.seed}"


def _terms(record: Mapping[str, Any], source: Target | Result) -> str:
    """`Cell.terms` of a target or a result, given with the record of its target."""
    bounds = [(o.direction, o.total) for o in source.objectives]
    return canonical([record.get("deterministic"), bounds, source.reference_point])


def _stem_before_seed(entry: Entry, record: Mapping[str, Any], source: Target | Result) -> str:
    """The name of an entry's files, up to the seed. Folders hold these, so the hash must stay."""
    arguments = dict(record.get("arguments") or {})
    if str(arguments.get("property")).lower().endswith(PROPERTY_SUFFIXES):
        arguments["property"] = Path(arguments["property"]).name
    what = record.get("digest") or record["name"], record["horizon"], record["gamma"], arguments
    bounds = [(o.name, o.direction, o.total) for o in source.objectives]
    details = [record[key] for key in ("clip", "identity") if key in record]
    problem = canonical(
        [what, record.get("deterministic"), bounds, source.reference_point, *details]
    )
    identity = canonical([problem, entry.name, _settings(entry)])
    digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:10]
    title = _slug(re.split(r"[/\\]", entry.label)[-1])
    return f"{title}--{_slug(entry.name)}--{digest}--seed"


def without_hash(file_name: str) -> str:
    """A cell's file name, less the part that depends on how its target is described."""
    return re.sub(r"--[0-9a-f]{10}(?=--seed\d+\.[\w.]+$)", "", file_name)


def _settings(entry: Entry) -> dict[str, object]:
    """The method's settings, with a configuration and the defaults spelt out."""
    given = {key: x for key, x in entry.options.items() if key not in _NOT_OF_THE_METHOD}
    given = {key: x.lower() if isinstance(x, str) else x for key, x in given.items()}
    if budget := CONFIGS.get(str(given.get("config"))):
        del given["config"]
        given = dict(zip(("strategies", "runs", "iterations"), budget, strict=True)) | given
    return _DEFAULTS | given


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text)[:60].strip("._-") or "_"


@contextmanager
def _naming(entry: Entry) -> Iterator[None]:
    """Puts the entry's method and target in front of a mistake's message."""
    try:
        yield
    except InputError as error:
        raise InputError(one_line(f"{entry.name} on {entry.label}: {error}")) from None


def cells_of(entries: Sequence[Entry]) -> list[Cell]:
    """The cells of a suite. Every target is built once, so that a wrong one is refused."""
    targets: dict[str, Target] = {}
    cells: dict[str, Cell] = {}
    for entry in entries:
        options = target_options(entry.options)
        with _naming(entry):
            key = canonical([entry.target, options])
            if key not in targets:
                targets[key] = resolve(entry.target, **options)
            target, record = targets[key], targets[key].record()
            name, terms = _stem_before_seed(entry, record, target), _terms(record, target)
            for seed in entry.seeds:
                stem = f"{name}{seed}"
                if stem in cells:
                    raise InputError("it is in the suite twice")
                cells[stem] = Cell(entry, seed, target.spec, terms, stem)
    return list(cells.values())


def check_settings(entry: Entry) -> None:
    """Refuse what `run` would refuse."""
    with _naming(entry):
        plan_run(target=entry.target, **entry.options)
        Workers(entry.options.get("workers"), None).close()
