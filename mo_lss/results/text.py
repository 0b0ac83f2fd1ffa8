"""Users' text and thresholds, as terminals, browsers and spreadsheets should show them."""

from __future__ import annotations

import html
import re
import sys
import unicodedata
from collections.abc import Sequence

from mo_lss.results.records import Chance
from mo_lss_envs.model import Objective, Threshold

#: Without these HTML classes, a notebook would typeset whatever lies between two dollar signs.
NO_MATHS = "tex2jax_ignore mathjax_ignore"

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Some spreadsheets also start a cell after a semicolon.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@＝＋－＠])')
_IN_ASCII = {
    **{"ε": "eps", "α": "alpha", "γ": "gamma", "∞": "inf", "−": "-", "×": "x"},
    **{"≤": "<=", "≥": ">=", "±": "+-"},
}


def printable(text: str) -> str:
    """The text, with other spellings for what standard output cannot encode.

    On Windows, output that goes to a file has a code page without Greek letters.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for character in {x for x in text if not x.encode(encoding, "ignore")}:
        plain = _IN_ASCII.get(character) or unicodedata.normalize("NFKD", character)
        text = text.replace(character, plain.encode("ascii", "ignore").decode() or "?")
    return text


def one_line(text: str) -> str:
    """The text with spaces for line breaks, and for other characters that a terminal would obey."""
    return _CONTROLS.sub(" ", text)


def html_text(text: str) -> str:
    """The text on one line, escaped for HTML."""
    return html.escape(one_line(text))


def spreadsheet_text(text: str) -> str:
    """The text on one line, with an apostrophe where a spreadsheet would see a formula."""
    return _FORMULA.sub(r"\1'", one_line(text))


def threshold_text(threshold: Threshold, objectives: Sequence[Objective]) -> str:
    """A threshold as it was asked, such as `fuel <= 40`."""
    maximised = any(o.name == threshold.objective and o.direction == "max" for o in objectives)
    sign = ">" if maximised != threshold.negated else "<"
    equals = "=" if threshold.strict == threshold.negated else ""
    return f"{threshold.objective} {sign}{equals} {threshold.value:.15g}"


def requirements_text(
    thresholds: Sequence[Threshold], chances: Sequence[Chance], objectives: Sequence[Objective]
) -> str:
    """All that a query asks."""
    return " and ".join([*(threshold_text(t, objectives) for t in thresholds), *map(str, chances)])
