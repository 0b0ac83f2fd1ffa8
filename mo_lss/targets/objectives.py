"""The text of `--objectives`: each objective's name, direction and source."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from mo_lss.errors import InputError
from mo_lss_envs.model import Objective

#: A comma or an equals sign within brackets, as in `info["a,b"]`, belongs to a name or a key.
_OUTSIDE_BRACKETS = r"(?![^\[(]*[\])])"
_NAME = re.compile(r"(?:(min|max):)?\s*(.*?)(?::(min|max))?", re.DOTALL)

Objectives = str | Sequence[str]


class NamedObjective(NamedTuple):
    """One entry of `--objectives`, such as `min:cost=info.cost`.

    Attributes:
        name: What tables and plots call it.
        direction: `"max"` or `"min"`.
        source: The text after the equals sign, unread; None for a plain name.
    """

    name: str
    direction: str = "max"
    source: str | None = None

    def __str__(self) -> str:
        prefix = "min:" if self.direction == "min" else ""
        return prefix + self.name + ("" if self.source is None else f"={self.source}")


def _parsed(given: object) -> NamedObjective:
    if isinstance(given, Objective):
        return NamedObjective(given.name, given.direction)
    if isinstance(given, NamedObjective):
        return given
    if isinstance(given, str):
        head, *source = map(str.strip, re.split(f"={_OUTSIDE_BRACKETS}", given, maxsplit=1))
        found = _NAME.fullmatch(head)
        if found and found[2] and all(source):
            return NamedObjective(found[2], found[1] or found[3] or "max", *source)
    raise InputError(
        f"an objective is NAME, or min:NAME if it is minimised, perhaps with =SOURCE after it, "
        f"not {given!r}"
    )


def parse_objectives(given: Objectives) -> tuple[NamedObjective, ...]:
    """The objectives in a text such as `gain=reward,min:cost=info.cost`, or in a list."""
    entries = re.split(f",{_OUTSIDE_BRACKETS}", given) if isinstance(given, str) else given
    if not isinstance(entries, Sequence) or not entries:
        raise InputError(f"objectives are a text such as 'gain,min:cost', or a list, not {given!r}")
    parsed = tuple(map(_parsed, entries))
    names = [objective.name for objective in parsed]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two objectives are called {name!r}")
    return parsed
