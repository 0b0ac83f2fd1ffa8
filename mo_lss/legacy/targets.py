"""Targets as result files and checkpoints of formats 1 and 2 record them.

Such a record is compared with another on what both hold. The functions here work on a problem's
parts by name, as `TargetSpec` lists them. `is_known` says that it has one of MO-Gymnasium's ids.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

Parts = dict[str, Any]

VIEWS = "view of observations"
#: What format 1 did not record of any target.
DETAILS = frozenset({"code", "goal code", "attributes", "parameters", "behaviour"})
#: How format 2 recorded an attribute that differed from one reset to the next.
_VARIES = "#dacf6b5843a5"


def unrecorded_in_format_1(
    record: Mapping[str, Any], arguments: Mapping[str, Any], *, is_known: bool, is_wrapped: bool
) -> frozenset[str]:
    """The parts that a record without an `identity` leaves open."""
    unrecorded = {"goal code"} if record.get("goals") else set()
    if is_known:
        if is_wrapped:
            unrecorded.add("parameters")
        if arguments.keys() & {"config", "xml_file"}:
            unrecorded.add("attributes")
    elif record.get("kind") == "gymnasium":  # the wrappers of its registration were not listed
        unrecorded |= DETAILS | {"wrappers", VIEWS}
    elif record.get("kind") == "object" and not record.get("digest"):
        unrecorded |= DETAILS
        if not arguments:  # nor were those of a class or a factory
            unrecorded.add("arguments")
    return frozenset(unrecorded)


def unversioned(name: str) -> str:
    """The name of a user's environment, by which it counts when its code cannot be compared."""
    return re.sub(r"-v\d+$", "", name.rpartition(":")[2])


def with_views_of_format_1(parts: Parts, views: Collection[str]) -> Parts:
    """Format 1 did not tell a user's view from a wrapper that changes the problem."""
    every = [*parts["wrappers"], *parts[VIEWS]]
    return parts | {
        "wrappers": [name for name in every if name not in views],
        VIEWS: sorted(name for name in every if name in views),
    }


def wrapper_settings(text: str) -> tuple[str, dict[str, str]]:
    """The name and the settings in `StickyAction(repeat_action_probability=0.1)`."""
    name, _, listed = text.removesuffix(")").partition("(")
    pairs = (part.rpartition("=") for part in re.split(r", (?=[^,=]+=)", listed) if part)
    return name, {path: setting for path, _, setting in pairs}


def _shared_settings(settings: Mapping[str, str], others: Mapping[str, str]) -> dict[str, str]:
    """Those that both hold as data. Format 2 has no rounded digests, and its own for objects."""
    return {
        path: text.partition("~")[0]
        for path, text in settings.items()
        if path in others and not any(x.startswith(("@", _VARIES)) for x in (text, others[path]))
    }


def _shared_wrappers(wrappers: Sequence[str], others: Sequence[str]) -> list[str]:
    texts = []
    for text, other in zip(wrappers, chain(others, repeat("")), strict=False):
        name, settings = wrapper_settings(text)
        shared = _shared_settings(settings, wrapper_settings(other)[1])
        texts.append(f"{name}({', '.join(f'{path}={x}' for path, x in shared.items())})")
    return texts


def shared_with_format_2(parts: Parts, others: Parts, *, is_known: bool) -> Parts:
    """`parts` as far as they compare with `others`, if just one of the two is of format 2.

    Its digests of code rested on bytecode, so they only show that there was code of the user's.
    """
    attributes = _shared_settings(parts["attributes"], others["attributes"])
    if is_known:  # an attribute is listed only if it was changed
        changed = (re.split(r"[.\[]", path)[0] for path in parts["attributes"])
        attributes = dict.fromkeys(changed, "changed") | attributes
    return parts | {
        "attributes": attributes,
        "code": bool(parts["code"]),
        "goal code": None,
        "wrappers": _shared_wrappers(parts["wrappers"], others["wrappers"]),
        VIEWS: _shared_wrappers(parts[VIEWS], others[VIEWS]),
    }
