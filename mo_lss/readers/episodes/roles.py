"""Which column of recorded episodes holds what. Nothing is guessed from a position."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from mo_lss.errors import InputError
from mo_lss.readers.layout import words

_POLICY = ("policy", "policyid", "policyname", "label")
_SEED = ("seed", "seeds", "episodeseed", "envseed", "evalseed")
_STEPS = ("steps", "length", "episodelength")
_COUNTERS = ("", "unnamed0", "index", "episode", "episodeid")
#: Rows that differ in one of these are not episodes of one policy.
_FIXED = (
    *("method", "algorithm", "algo", "agent", "model", "env", "envid", "environment"),
    *("trainingseed", "checkpoint", "epoch", "globalstep", "trainingsteps", "iteration"),
)
_RETURNS = ("returns", "return", "ret", "r", "reward", "rewards", "objective", "obj")
_WEIGHTS = ("weights", "weight", "w", "preference")


class Roles(NamedTuple):
    """The positions of columns. A list is empty if the table lacks that part.

    Attributes:
        returns: One for each objective, as for `undiscounted` and `weights`.
        policy: At most one, as for `seed` and `steps`.
        fixed: Those that must be the same in all rows of a policy.
        unused: Those that are not read, and are no mere count of rows.
    """

    returns: list[int]
    undiscounted: list[int]
    weights: list[int]
    policy: list[int]
    seed: list[int]
    steps: list[int]
    fixed: list[int]
    unused: list[int]


def _key(name: str) -> str:
    return "".join(words(name))


def _one(header: Sequence[str], spellings: Sequence[str]) -> list[int]:
    """The column with the first of these names that any has."""
    for name in spellings:
        found = [k for k, title in enumerate(header) if title == name]
        found = found or [k for k, title in enumerate(header) if _key(title) == _key(name)]
        if len(found) > 1:
            raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}")
        if found:
            return found
    return []


def _vector(header: Sequence[str], stems: Sequence[str], names: Sequence[str]) -> list[int]:
    """A column for each objective, called like `w_gain` or `gain_w`, or else numbered like `w0`."""
    named = [
        _one(header, [x for stem in stems for x in (f"{stem} {name}", f"{name} {stem}")])
        for name in names
    ]
    if all(named):
        return [k for (k,) in named]
    for stem in stems:
        matches = [re.fullmatch(rf"{stem}([0-9]{{0,4}})", _key(title)) for title in header]
        found = sorted((int(x[1] or -1), k) for k, x in enumerate(matches) if x)
        numbered = [(number, k) for number, k in found if number >= 0]
        if not numbered and len(found) == len(names) == 1:
            return [found[0][1]]
        if numbered:
            if [x for x, _ in numbered] not in ([*range(k, len(names) + k)] for k in (0, 1)):
                titles = ", ".join(header[k] for _, k in numbered)[:100]
                raise InputError(f"it has {titles}, but the objectives are {', '.join(names)}")
            return [k for _, k in numbered]
    if any(named):
        raise InputError(f"it has no column like {stems[0]}_{names[named.index([])]}")
    return []


def roles_of(header: Sequence[str], names: Sequence[str]) -> Roles:
    """The roles in a table in which the returns should have these names."""
    named = [_one(header, [name]) for name in names]
    returns = [k for (k,) in named] if all(named) else _vector(header, _RETURNS, names)
    if len(set(returns)) < len(names):
        missing = names[named.index([])] if [] in named else "each objective"
        raise InputError(
            f"no column is called {missing!r}, only {', '.join(header)[:200]}: rename one, or "
            f"give the columns' names as --objectives"
        )
    # An objective may be called `steps` or `weight`, so the returns' headings are blanked out.
    rest = ["\0" if k in returns else title for k, title in enumerate(header)]
    undiscounted = _vector(rest, ["undiscounted"], names)
    weights = _vector(rest, _WEIGHTS, names)
    policy, seed, steps = (_one(rest, spellings) for spellings in (_POLICY, _SEED, _STEPS))
    fixed = [k for k, title in enumerate(rest) if _key(title) in _FIXED]
    used = {*returns, *undiscounted, *weights, *policy, *seed, *steps, *fixed}
    unused = [k for k, title in enumerate(header) if k not in used and _key(title) not in _COUNTERS]
    if unused and not policy and not weights:
        raise InputError(
            f"no column is called 'policy', and {header[unused[0]][:40]!r} may tell policies "
            f"apart: rename it, or add that column"
        )
    return Roles(returns, undiscounted, weights, policy, seed, steps, fixed, unused)
