"""Leaderboards: methods side by side on each target, and their ranks over all of them."""

from __future__ import annotations

from typing import Any

from mo_lss.errors import InputError
from mo_lss.reports.as_csv import flat_table
from mo_lss.reports.as_html import page
from mo_lss.reports.as_latex import latex
from mo_lss.reports.as_markdown import markdown
from mo_lss.reports.collecting import Results, collect
from mo_lss.reports.ranks import leagues
from mo_lss.reports.standings import boards
from mo_lss.reports.tables import tables

FORMATS = ("md", "csv", "tex", "html")


def leaderboard(results: Results, *, format: str = "md", reference: Any = None) -> str:
    """The text of a leaderboard, with a table for each target and a row for each method.

    Args:
        results: A result, a result file, a folder (searched recursively), or several of those.
        format: `"md"`, `"csv"`, `"tex"` (booktabs) or `"html"` (one sortable page with plots).
        reference: A file with the front to score against, if all results are for one target. By
            default it is the target's known front, else the exact solver's among the results, else
            the union of the certified results.
    """
    if format not in FORMATS:
        raise InputError(f"the format is one of {', '.join(FORMATS)}, not {format!r}")
    found = boards(collect(results), reference)
    if format == "csv":
        return flat_table(found, leagues(found))
    return {"md": markdown, "tex": latex, "html": page}[format](tables(found, leagues(found)))
