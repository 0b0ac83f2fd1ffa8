"""The command that imports fronts."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mo_lss
from mo_lss.api.signatures import keywords_of
from mo_lss.cli.options import TargetFlags, Text, Texts, option

if TYPE_CHECKING:
    from mo_lss.results.result import Result


def _is_folder(out: str) -> bool:
    return out.endswith(("/", os.sep)) or os.path.isdir(out)  # noqa: PTH112 (it never raises)


def _paths(results: Sequence["Result"], out: str, name: str) -> list[str]:
    """A file for each result: in the folder `out`, or named like the file `out`."""
    from mo_lss.errors import InputError

    def plain(text: str) -> str:
        return re.sub(r"[^\w+]+", "-", text).strip("-")[:80]

    base = Path(out)
    if _is_folder(out) or not base.suffix:
        try:
            base.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
        base /= f"{plain(name) or 'front'}.json"
    paths: dict[str, str] = {}
    for result in results:
        method, seed = result.method["name"].removeprefix(name), result.method["seed"]
        parts = base.stem, plain(method), "" if seed is None else str(seed)
        steps = result.cost.get("training_steps")
        stem = "-".join(filter(None, parts)) + ("" if steps is None else f"-step{steps}")
        while stem.casefold() in paths:  # Methods' names may differ only in punctuation or case.
            stem += "_"
        paths[stem.casefold()] = str(base.with_name(stem + base.suffix))
    return list(paths.values())


def _check_not_read(path: str, files: Sequence[str]) -> None:
    """Refuse to replace a front in a folder that was imported. A result there may be replaced."""
    from mo_lss.errors import InputError
    from mo_lss.readers.contents import load

    inside = any(Path(path).resolve().is_relative_to(Path(file).resolve()) for file in files)
    if inside and Path(path).is_file() and not load(path).is_result:
        raise InputError(f"{path} is among the imported files, and writing it would destroy it")


@keywords_of(TargetFlags, without=("goals", "deterministic"))
def import_front(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="A CSV, JSON, .npy or .npz file, a Weights & Biases table, or a folder of them.",
        ),
    ],
    target: Annotated[str, option("NAME", "The environment or model that the front is for.")],
    name: Annotated[str, option("LABEL", "What leaderboards call the method.")],
    seed: Annotated[
        int | None, option("S", "The seed that the front was made with; of several, the first.")
    ] = None,
    columns: Annotated[
        Text, option("A,B,...", "The column of each objective, by name or by number from 1.")
    ] = None,
    negate: Annotated[
        Texts, option("OBJECTIVE", "Flip this objective's sign. Repeat for more.")
    ] = None,
    decimal: Annotated[Text, option("MARK", "The decimal mark: . or ,")] = None,
    runs_by: Annotated[
        Text,
        option(
            "COLUMN",
            "What tells runs apart: a column, `blank` for blank lines, or `none`. By default a "
            "column such as run or seed.",
        ),
    ] = None,
    checkpoints: Annotated[
        Text,
        option(
            "STEPS",
            "Import every evaluation of a run, for learning curves: `logged` takes their training "
            "steps from the files, and a number says how far apart they are.",
        ),
    ] = None,
    out: Annotated[
        Text,
        option(
            "FILE.json",
            "Save the result. Several runs get a file each, with the seed added to this name, or "
            "go into the folder if this is one.",
        ),
    ] = None,
    **given: Any,
) -> None:
    """Read fronts that were computed elsewhere.

    Each training run in the files becomes a result, which leaderboards mark as uncertified.
    """
    from mo_lss.cli import output, parsing

    output.check_result_name(out)
    flags = {"seed": seed, "columns": columns, "negate": negate, "decimal": decimal}
    found = mo_lss.import_front(
        files,
        target,
        name=name,
        runs_by=runs_by,
        checkpoints=checkpoints,
        **parsing.keywords(given | flags),
    )
    results = found if isinstance(found, list) else [found]
    several = out is not None and (len(results) > 1 or _is_folder(out))
    paths = _paths(results, out, name) if out is not None and several else [out] * len(results)
    for path in filter(None, paths):
        output.check_outputs(path, None, *files, target)
        _check_not_read(path, files)
    for result, saved in zip(results, paths, strict=True):
        output.deliver(result, saved, None)
        if len(results) > 1 or several:
            print(f"saved as {saved}\n" if several else "")
