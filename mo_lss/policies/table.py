"""A learnt policy: a table of choices, with an LSS strategy for the states that it lacks."""

from __future__ import annotations

import base64
import binascii
import zlib
from functools import cached_property
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.hashing import CLOCK, mix, mix_array
from mo_lss.policies.lss import LSSPolicy

MAX_ENTRIES = 2**24
_ENTRY_BYTES = 6


def fingerprints(keys: np.ndarray) -> np.ndarray:
    """The 32 bits by which a table knows each observation key."""
    return (mix_array(keys) >> np.uint64(32)).astype(np.uint32)


class TablePolicy(LSSPolicy):
    """Looks up the observation with the step count (if `timed`), then without, then hashes it.

    An entry is a fingerprint and the rank of an action among the enabled ones. Of entries with
    one fingerprint the first counts. Whatever collides, the table is one well-defined policy,
    and that policy is what gets certified.
    """

    def __init__(
        self,
        strategy_id: int,
        action_space: Any,
        prints: np.ndarray,
        ranks: np.ndarray,
        *,
        timed: bool,
        **view: Any,
    ) -> None:
        super().__init__(strategy_id, action_space, **view)
        self.prints, first = np.unique(prints.astype(np.uint32), return_index=True)
        self.ranks = ranks[first].astype(np.uint16)
        self.timed = timed

    @property
    def label(self) -> str:
        """What tables call the policy."""
        return f"table {self.id} ({len(self.prints)} entries)"

    @cached_property
    def _choices(self) -> dict[int, int]:
        return dict(zip(self.prints.tolist(), self.ranks.tolist(), strict=True))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in super().__getstate__().items() if name != "_choices"}

    def _act(self, key: int, clock: int, enabled: list[int] | None) -> Any:
        rank = self._choices.get(mix(key + (clock + 1) * CLOCK) >> 32) if self.timed else None
        if rank is None:
            rank = self._choices.get(mix(key) >> 32)
        if rank is None:
            return super()._act(key, clock, enabled)
        return self._actions.ranked(rank, enabled)

    def _record(self) -> dict[str, object]:
        # Gaps between sorted fingerprints are small, and byte planes of them compress well.
        gaps = np.diff(self.prints, prepend=np.uint32(0)).astype("<u4")
        planes = [gaps.view(np.uint8).reshape(-1, 4), self.ranks.astype("<u2")[:, None].view("u1")]
        entries = pack_planes(np.hstack(planes))
        return {"kind": "table", "id": self.id, "timed": self.timed, "entries": entries}


def pack_planes(rows: np.ndarray, level: int = 9) -> str:
    """Rows of bytes as text: column by column, deflated, in base64."""
    return base64.b64encode(zlib.compress(rows.T.tobytes(), level)).decode()


def unpack_planes(text: str, width: int, most: int) -> np.ndarray:
    """The at most `most` rows of `width` bytes that `pack_planes` was given."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.b64decode(text, validate=True), max(most, 1) * width)
    except (binascii.Error, ValueError, zlib.error):
        raise InputError("a policy's table is damaged") from None
    if not inflater.eof or len(data) % width:
        raise InputError(f"a policy's table is damaged, or has over {most:,} entries")
    return np.frombuffer(data, np.uint8).reshape(width, -1).T


def unpack_entries(text: str) -> tuple[np.ndarray, np.ndarray]:
    """The fingerprints and ranks in a stored table."""
    rows = unpack_planes(text, _ENTRY_BYTES, MAX_ENTRIES)
    gaps, ranks = rows[:, :4].copy().view("<u4"), rows[:, 4:].copy().view("<u2")
    return np.cumsum(gaps.ravel(), dtype=np.uint32), ranks.ravel()
