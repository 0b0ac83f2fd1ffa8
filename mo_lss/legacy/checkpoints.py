"""Checkpoints of formats 1 and 2, as today's format has them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics.tallies import CLIPPED

#: The settings that format 1 took from the target's record. Later ones have them under "target".
_RECORD = (
    *("name", "horizon", "gamma", "kind", "arguments", "digest", "models", "goals", "listed"),
    *("masked", "actions", "deterministic"),
)


def upgraded_array(name: str, array: NDArray[Any], version: int) -> NDArray[Any]:
    """The tallies of format 1 lack the count of clipped runs."""
    if version == 1 and name in ("sums", "tally"):
        return np.insert(array, CLIPPED, 0, axis=1)
    return array


def upgraded_front(arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The incremental scheme's front, which formats 1 and 2 kept without its tuning and its α."""
    unknown = np.full(len(arrays["tally"]), np.nan)
    return {"pilot": arrays["tally"], "log_delta": unknown, **arrays}


def upgraded_settings(
    stored: Mapping[str, Any], version: int, ours: Mapping[str, Any], is_stock: bool
) -> dict[str, Any]:
    """A file's settings. Where they cannot be compared with today's, they are taken from `ours`."""
    settings = dict(stored)
    if version == 1:
        settings = {key: x for key, x in stored.items() if key not in _RECORD}
        settings["target"] = {key: x for key, x in stored.items() if key in _RECORD}
        settings["declared deterministic"] = "deterministic" in stored
        if is_stock and not stored.get("listed"):
            # The first release did not know this environment's bounds, so they may differ.
            settings |= {key: ours[key] for key in ("bounds", "declared deterministic")}
    if "behaviour" in settings:
        # Users' code was known by its bytecode, so no run that a box rests on is taken over.
        del settings["behaviour"]
        if "policies" in settings and "policies" in ours:
            settings["policies"] = ours["policies"]
    return settings
