"""Which files of a folder hold a run's front."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mo_lss.errors import InputError
from mo_lss_envs.text import read_text

MAX_FILES = 200_000
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".pf", ".json", ".npy", ".npz")

#: Weights & Biases names a logged table KEY_STEP_HASH.table.json.
_LOGGED = re.compile(r"(.+)_([0-9]{1,18})_[0-9a-f]+\.table\.json")
#: It also keeps each as a version of an artifact, in a folder run-ID-KEY:vN. Windows has - for :.
_ARTIFACT = re.compile(r"(run-.+)[:-]v([0-9]{1,18})")
_CONFIG_SEED = re.compile(r"^seed:\n(?: +desc:.*\n)? +value: ([0-9]{1,18})$", re.MULTILINE)


class Listed(NamedTuple):
    """A file, what tells it from the folder's others, its run's seed if known, and notes.

    If it is the last of a run's evaluations, `history` has the files of all by their steps.
    """

    path: Path
    label: str
    seed: int | None = None
    notes: tuple[str, ...] = ()
    history: dict[int, Path] | None = None


def _files(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    found, seen = [], 0
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        found += [Path(parent, name) for name in names if not name.startswith((".", "~$"))]
        seen += len(folders) + len(names)
        if seen > MAX_FILES:
            raise InputError(f"{folder} holds more than {MAX_FILES:,} files, the limit")
    return [path for path in found if path.suffix.lower() in SUFFIXES and path.is_file()]


def _wandb_files(path: Path) -> Path | None:
    """The `files` folder of the W&B run that logged the table at `path`, if one did."""
    parents = path.absolute().parents
    return next((p.parent.parent for p in parents if p.parts[-2:] == ("media", "table")), None)


def _last_evaluation(steps: dict[int, Path], folder: Path) -> Listed:
    path, seed = steps[max(steps)], None
    label = path.parent.relative_to(folder).as_posix()
    if files := _wandb_files(path):
        label = (files.parent if files.name == "files" else files).name
        with suppress(InputError):
            found = _CONFIG_SEED.search(read_text(files / "config.yaml", 2**22))
            seed = int(found[1]) if found else None
    return Listed(path, label.strip(".") or label_of(path), seed, _notes_on_last(len(steps)))


def _notes_on_last(evaluations: int) -> tuple[str, ...]:
    note = (
        f"this is the last of the {evaluations} evaluations that its run logged; if those files "
        f"are separate runs, name them one by one"
    )
    return (note,) if evaluations > 1 else ()


def _last_versions(files: list[Path], folder: Path) -> list[Listed]:
    """The last version of each table among W&B's artifacts: of the fronts, if some are named so."""
    series: defaultdict[tuple[Path, str, str], dict[int, Path]] = defaultdict(dict)
    for path in files:
        if not path.name.endswith(".table.json"):
            continue
        for parent in path.relative_to(folder).parents:
            if found := _ARTIFACT.fullmatch(parent.name):
                series[parent.parent, found[1], path.name][int(found[2])] = path
                break
    fronts = [key for key in series if "front" in key[2].lower()]
    last = []
    for key in fronts or series:
        versions, label = series[key], (key[0] / key[1]).as_posix()
        notes = _notes_on_last(len(versions))
        last.append(Listed(versions[max(versions)], label, None, notes, versions))
    return last


def label_of(path: Path) -> str:
    """A path without its suffix."""
    return path.with_suffix("").as_posix().removesuffix(".table")


def front_files(folder: Path) -> list[Listed]:
    """The files in and below a folder that may hold fronts, in the order of their numbers.

    W&B keeps a table for each evaluation during training. These are not separate runs, so only
    the last one of each run counts.
    """
    files = _files(folder)
    logged = {path: match for path in files if (match := _LOGGED.fullmatch(path.name))}
    if any(map(_wandb_files, logged)):  # then the rest are W&B's own files, and other tables
        files = [path for path in logged if "front" in logged[path][1].lower()] or list(logged)
    elif artifacts := _last_versions(files, folder):
        return _in_order(artifacts)
    series: defaultdict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in filter(logged.__contains__, files):
        series[path.parent, logged[path][1]].append(path)
    found, separate = [], [path for path in files if path not in logged]
    for paths in series.values():
        steps = {int(logged[path][2]): path for path in paths}
        if len(steps) == len(paths):
            found.append(_last_evaluation(steps, folder)._replace(history=steps))
        else:  # One run logs a step only once, so these were gathered from several runs.
            separate += paths
    found += [Listed(path, label_of(path.relative_to(folder))) for path in separate]
    if not found:
        raise InputError(f"{folder} holds no file that ends in one of {', '.join(SUFFIXES)}")
    return _in_order(found)


def _in_order(found: list[Listed]) -> list[Listed]:
    return sorted(found, key=lambda x: re.sub("[0-9]+", lambda n: n[0].zfill(20), str(x.path)))
