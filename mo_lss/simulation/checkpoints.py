"""Checkpoints: named groups of arrays, from which an interrupted run goes on.

A search is a fixed function of its seed and of what the simulator told it. So a resumed run
starts from the top, and the simulator answers from the checkpoint until it reaches new work.

The file is a line of JSON (the format, the run's settings, the arrays' shapes), the arrays' raw
little-endian bytes, and the SHA-256 of all that.
"""

from __future__ import annotations

import hashlib
import json
import math
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.errors import CertificationWarning, CheckpointError, InputError, SimulationError
from mo_lss.files import PathLike, check_writable, write_atomically
from mo_lss.legacy.checkpoints import upgraded_array

FORMAT = 3
_MAGIC = b'{"checkpoint": "mo-lss", '
_MAX_HEADER = 64 * 2**20
_DIGEST_BYTES = 32
#: Saves are at least this many seconds apart.
_PERIOD = 1.0
#: Saves take at most this share of the time.
_SHARE = 0.05
#: The groups that hold a search's work have names that start so.
_SEARCHING = ("search", "screen", "guided")
#: And those that hold the episodes by which a job is recognised.
AUDIT = "audit"

Arrays = dict[str, np.ndarray]


def stored_settings(path: PathLike | None) -> Mapping[str, Any] | None:
    """The settings in a file, unchecked; None if it has none. A Checkpoint tells what is wrong."""
    if path is None:
        return None
    unreadable = OSError, ValueError, KeyError, TypeError, RecursionError
    with suppress(*unreadable), Path(path).open("rb") as file:
        return dict(json.loads(file.readline(_MAX_HEADER))["settings"])
    return None


class Checkpoint:
    """Keeps groups of arrays and saves them now and then. With no path it keeps nothing.

    `difference` is given an existing file's settings and format, and says why it does not fit.

    Attributes:
        format_read: The format of the file that was there, if one was.
        trouble: Why it could not be written, if it could not.
    """

    def __init__(
        self,
        path: PathLike | None = None,
        settings: Mapping[str, Any] | None = None,
        difference: Callable[[Any, int], str] = lambda *_: "",
    ) -> None:
        self.path, self._settings, self._difference = path, settings, difference
        self.format_read: int | None = None
        self._groups: dict[str, Arrays] = {}
        self._due, self._is_stale = time.monotonic() + _PERIOD, False
        self.trouble: str | None = None
        if path is not None:
            check_writable(path)
            if Path(path).exists():
                self._read(Path(path))

    def _read(self, path: Path) -> None:
        with path.open("rb") as file:
            line = file.readline(_MAX_HEADER)
            if not line.startswith(_MAGIC):
                raise CheckpointError(f"{path} is not a mo-lss checkpoint, or is damaged")
            body = memoryview(bytearray(file.read()))
        digest = hashlib.sha256(line)
        digest.update(body[:-_DIGEST_BYTES])
        damaged = CheckpointError(f"the checkpoint {path} is damaged; delete it to start afresh")
        if digest.digest() != body[-_DIGEST_BYTES:]:
            raise damaged
        try:
            header, offset = json.loads(line), 0
            newer, difference = header["format"] > FORMAT, ""
            if not newer:
                difference = self._difference(header["settings"], header["format"])
                self.format_read = header["format"]
                for group, name, dtype, shape in header["arrays"]:
                    array = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
                    offset += array.nbytes
                    array = upgraded_array(name, array, header["format"])
                    self._groups.setdefault(group, {})[name] = array.copy()
        except SimulationError:  # of the episodes that `difference` plays, and not of the file
            raise
        except (AttributeError, KeyError, TypeError, ValueError, IndexError, RecursionError):
            raise damaged from None
        if newer:
            raise CheckpointError(f"the checkpoint {path} is from a newer mo-lss: upgrade mo-lss")
        if difference:
            raise CheckpointError(f"the checkpoint {path} {difference}")

    @property
    def due(self) -> bool:
        """Whether it is time to save."""
        return self.path is not None and time.monotonic() >= self._due

    def get(self, group: str) -> Arrays | None:
        """The arrays last kept under a name."""
        return self._groups.get(group)

    def keep(self, group: str, arrays: Arrays, *, alone: bool = False) -> None:
        """Keep arrays that nobody will change; with `alone`, in place of all other runs."""
        if self.path is not None:
            others = {k: x for k, x in self._groups.items() if k.startswith(AUDIT) or not alone}
            self._groups = others | {group: arrays}
            self._is_stale = True
            if self.due:
                self.save()

    def _claims(self) -> list[str]:
        return [name for name in self._groups if not name.startswith((*_SEARCHING, AUDIT))]

    @property
    def has_claims(self) -> bool:
        """Whether it holds runs that a box could rest on, and not just a search's work."""
        return bool(self._claims())

    def forget_claims(self) -> None:
        """Drop all that a box could rest on. A search may be biased, so its runs are kept."""
        for group in self._claims():
            del self._groups[group]
            self._is_stale = True

    def save(self) -> None:
        """Write what is kept. A failure only warns, since the work is worth more than the file."""
        if self.path is None or not self._is_stale:
            return
        began = time.monotonic()
        shapes, parts = [], []
        for group, arrays in self._groups.items():
            for name, array in arrays.items():
                little = array.astype(array.dtype.newbyteorder("<"), copy=False)
                shapes.append([group, name, little.dtype.str, array.shape])
                parts.append(little.tobytes())
        header = {"format": FORMAT, "settings": self._settings, "arrays": shapes}
        content = b"".join([_MAGIC, json.dumps(header)[1:].encode(), b"\n", *parts])
        try:
            write_atomically(self.path, content + hashlib.sha256(content).digest())
            self._is_stale = False
        except InputError as error:
            has_warned = self.trouble is not None
            self.trouble = f"progress was not saved: {error}"
            if not has_warned:
                warnings.warn(self.trouble, CertificationWarning, stacklevel=2)
        now = time.monotonic()
        self._due = now + max(_PERIOD, (now - began) / _SHARE)
