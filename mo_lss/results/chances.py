"""Requirements on a chance, such as `P(cost<=25)>=0.95`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss.results.measures import parts_of, same_text
from mo_lss.results.records import Chance, Point

_CHANCE = re.compile(r"(P\(.*\))\s*(<=|>=|<|>|≤|≥)\s*(\d*\.?\d+(?:[eE]-?\d+)?)", re.DOTALL)


def _chance(text: str) -> Chance:
    found = _CHANCE.fullmatch(text)
    if not found or not 0 <= float(found[3]) <= 1:
        raise InputError(
            f"a required chance is like 'P(cost<=25)>=0.95', from 0 to 1, not {text[:80]!r}"
        )
    comparison = {"≤": "<=", "≥": ">="}.get(found[2], found[2])
    return Chance(found[1], comparison, float(found[3]))


def split_chances(require: Any, names: Sequence[str]) -> tuple[tuple[Chance, ...], Any]:
    """The chances that are required, and the rest. An objective's name may look like a chance."""
    texts = [require] if isinstance(require, str) else require
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        return (), require
    lookalikes = tuple(name for name in names if name.startswith("P("))

    def is_chance(part: str) -> bool:
        return part.startswith("P(") and not part.startswith(lookalikes)

    chances, rest = [], []
    for text in texts:
        parts = parts_of(text)
        if any(map(is_chance, parts)):
            chances += [_chance(part) for part in parts if is_chance(part)]
            rest += [part for part in parts if not is_chance(part)]
        else:
            rest.append(text)
    return tuple(dict.fromkeys(chances)), rest


def _ends(point: Point, chance: Chance) -> tuple[float, float]:
    for text, score in point.measures.items():
        if same_text(text, chance.event):
            return score.low or 0.0, 1.0 if score.high is None else score.high
    return 0.0, 1.0


def chance_corners(
    points: Sequence[Point], chances: Sequence[Chance]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The worst and the best that each chance can be, maximised: (points, chances) each."""
    ends = np.reshape(
        [_ends(p, x) for p in points for x in chances], (len(points), len(chances), 2)
    )
    ends = np.sort(ends * np.reshape([chance.sign for chance in chances], (-1, 1)))
    return ends[..., 0], ends[..., 1]


def chance_floors(chances: Sequence[Chance]) -> tuple[list[float], list[bool]]:
    """What each of those must reach, and whether it must pass that."""
    return [x.sign * x.value for x in chances], ["=" not in x.comparison for x in chances]


def check_measured(points: Sequence[Point], chances: Sequence[Chance]) -> None:
    """An event that is chosen after the runs has no share of α, and so no bound."""
    for chance in chances:
        if not any(same_text(text, chance.event) for point in points for text in point.measures):
            raise InputError(
                f"{chance.event} was not certified: certify with --report '{chance.event}'"
            )
