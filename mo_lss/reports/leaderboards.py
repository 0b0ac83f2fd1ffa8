"""Leaderboards: methods side by side on each target, and over all targets."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any

from mo_lss.arguments import checked_training_steps, one_of
from mo_lss.errors import InputError
from mo_lss.reports import overview_tables as overview
from mo_lss.reports.aggregates import grid
from mo_lss.reports.as_csv import flat_records, flat_table, plain_table
from mo_lss.reports.as_html import page
from mo_lss.reports.as_latex import latex
from mo_lss.reports.as_markdown import markdown
from mo_lss.reports.collecting import Results, collect
from mo_lss.reports.displayed import Leaderboard
from mo_lss.reports.paper_table import paper_table
from mo_lss.reports.ranks import leagues
from mo_lss.reports.scorer import NORMALISED, SCORES
from mo_lss.reports.standings import Board, boards
from mo_lss.reports.tables import Table
from mo_lss.reports.target_tables import COLUMNS, pairs_table, scores_table, titles

FORMATS = ("md", "csv", "tex", "html")
TABLES = ("compact", "iqm", "improvement", "ranks", "targets", "pairs")

_LONG_FORMATS = {"markdown": "md", "latex": "tex"}
_SHORT = {
    "hv": "hypervolume",
    "eu": "expected_utility",
    "au": "achieved_utility",
    "mul": "maximum_utility_loss",
}


def _name(what: str, given: Any, choices: Collection[str]) -> str:
    """One of the choices, however it is spelt: `normalized HV` is `normalised_hypervolume`."""
    if isinstance(given, str):
        words = given.lower().replace("-", " ").replace("_", " ").replace("ized", "ised").split()
        if (name := "_".join(_SHORT.get(word, word) for word in words)) in choices:
            return name
    return one_of(what, given, choices)


def _names(what: str, given: Any, choices: Collection[str]) -> list[str] | None:
    if given is None:
        return None
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, Collection) or not listed:
        raise InputError(f"give a list of {what}s from {', '.join(choices)}, not {given!r}")
    return list(dict.fromkeys(_name(what, name, choices) for name in listed))


def _tables(
    found: Sequence[Board],
    kinds: Sequence[str],
    scores: Sequence[str] | None,
    columns: Sequence[str] | None,
    transpose: bool,
    floor: bool,
) -> list[Table]:
    names = titles(found)
    groups = leagues(found) if {"compact", "improvement", "ranks"} & set(kinds) else []
    shared = grid(found) if {"compact", "iqm"} & set(kinds) else None
    order = [entry.method for league in groups for entry in league.entries]
    scores = scores or [NORMALISED if shared else found[0].ranked_by]
    makers = {
        "compact": lambda: [
            paper_table(names, scores, order, shared, transpose=transpose, floor=floor)
        ],
        "iqm": lambda: [overview.iqm_table(shared, names)] if shared else [],
        "improvement": lambda: overview.improvement_table(found, groups),
        "ranks": lambda: [overview.ranks_table(league) for league in groups],
        "targets": lambda: [scores_table(board, names[board], columns, floor) for board in found],
        "pairs": lambda: pairs_table(names),
    }
    if not (made := [table for kind in kinds for table in makers[kind]()]):
        needs = (
            "a normalised hypervolume" if kinds[0] == "iqm" else "two certified methods on a target"
        )
        raise InputError(f"the table {kinds[0]!r} needs {needs}, which these results do not have")
    return made


def leaderboard(
    results: Results,
    *,
    format: str = "md",
    reference: Any = None,
    score: str | Sequence[str] | None = None,
    tables: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    transpose: bool = False,
    caption: str | None = None,
    label: str | None = None,
    floor: bool = False,
    challenger: str | None = None,
    training_steps: int | None = None,
) -> Leaderboard:
    """The text of a leaderboard: a table for each target, and tables over all if there are several.

    It is a string that a notebook shows as a table, and whose `to_frame()` gives a data frame.

    Args:
        results: A result, a result file, a folder (searched recursively), a list of those, or a
            dict from the methods' names to those.
        format: `"md"`, `"csv"`, `"tex"` (booktabs) or `"html"` (one sortable page with plots).
        reference: A file with the front to score against, if all results are for one target. By
            default it is the target's known front, else the exact solver's among the results, else
            the union of the certified results.
        score: Gives the compact table of methods by targets for this score or these, such as
            `"hypervolume"`, `"normalised_hypervolume"` or `"expected_utility"`.
        tables: Which to give, of `"compact"`, `"iqm"`, `"improvement"`, `"ranks"`, `"targets"`
            and `"pairs"`.
        columns: Gives each target's table with just these columns: `"rank"`, `"guarantee"`,
            `"seeds"` or scores.
        transpose: Gives the compact table with a row for each target.
        caption: Plain text in place of the title, if there is one table.
        label: LaTeX's label for the table; for several, what their labels start with.
        floor: Adds to each estimate the least that is certified.
        challenger: Compares only this method with each of the others, which finds more of its
            leads. Name it before you see the scores.
        training_steps: Takes each training's last checkpoint within this many steps, in place of
            its very last.
    """
    format = _LONG_FORMATS.get(str(format).lower(), format)
    if format not in FORMATS:
        raise InputError(f"the format is one of {', '.join(FORMATS)}, not {format!r}")
    scores = _names("score", score, SCORES)
    chosen = _names("column", columns, COLUMNS)
    kinds = _names("table", tables, TABLES) or []
    if (scores or transpose) and "compact" not in kinds:
        kinds.append("compact")
    if chosen and "targets" not in kinds:
        kinds.append("targets")
    training_steps = checked_training_steps(training_steps)
    found = boards(
        collect(results), reference, training_steps=training_steps, challenger=challenger
    )
    usual = TABLES[:-1] if len(found) > 1 else ["targets"]
    records = cache(partial(flat_records, found, chosen))
    make_tables = partial(_tables, found, kinds or usual, scores, chosen, transpose, floor)
    if format == "csv" and kinds in ([], ["targets"]):
        return Leaderboard.of(flat_table(records()), make_tables, records)
    made = make_tables()
    if len(made) > 1 and (format == "csv" or caption is not None):
        what = "a CSV file holds" if format == "csv" else "a caption is for"
        raise InputError(f"{what} one table, not {len(made)}: choose it with --score or --tables")
    if caption is not None:
        made = [dataclasses.replace(made[0], title=str(caption))]
    if format == "tex":
        text = latex(made, label)
    elif format == "csv":
        text = plain_table(made[0])
    else:
        text = page(made) if format == "html" else markdown(made)
    return Leaderboard.of(text, lambda: made, records)
