"""A saved policy as JSON: an entry of policies.json, or of a result file."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.trained.policy import Details, Source

_SHA256 = re.compile("[0-9a-f]{64}")


class Record(TypedDict, total=False):
    """The keys of an entry. docs/baselines.md explains them."""

    path: str
    sha256: str
    data_sha256: str
    label: str
    inputs: dict[str, list[float]]
    gamma: float
    training_steps: int
    warnings: list[str]


@dataclass(frozen=True)
class Entry:
    """A file, and what makes one policy of it."""

    source: Source
    details: Details

    def record(self, folder: Path) -> Record:
        """With the path relative to `folder`, and without what is empty."""
        source, details = self.source, self.details
        try:
            path = Path(os.path.relpath(source.path, folder.resolve()))
        except ValueError:  # on another drive
            path = source.path
        record: Any = {
            "label": details.label,
            "path": path.as_posix(),
            "sha256": source.sha256,
            "data_sha256": source.data_sha256,
            "inputs": {name: np.ravel(x).tolist() for name, x in details.values.items()},
            "gamma": details.gamma,
            "training_steps": details.training_steps or None,
            "warnings": list(details.warnings),
        }
        return Record(**{key: x for key, x in record.items() if x not in (None, [], {})})

    @classmethod
    def from_record(cls, record: Any, folder: Path) -> Entry:
        """The entry of a record whose path is relative to `folder`. No file is opened."""
        if not isinstance(record, dict) or "path" not in record:
            raise InputError(f"a policy is an object with a 'path', not {str(record)[:40]}")

        def get(key: str, kinds: Any, default: Any = None, valid: Any = None) -> Any:
            if key not in record:
                return default
            value = record[key]
            if not isinstance(value, kinds) or (valid and not valid(value)):
                raise InputError(f"a policy's {key!r} cannot be {str(value)[:40]!r}")
            return value

        path = get("path", str, valid=str.isprintable)
        digests = (get(key, str, valid=_SHA256.fullmatch) for key in ("sha256", "data_sha256"))
        details = Details(
            get("label", str, Path(path).stem),
            {name: _numbers(name, x) for name, x in get("inputs", dict, {}).items()},
            get("gamma", int | float, valid=lambda gamma: 0 <= gamma <= 1),
            get("training_steps", int, 0, lambda steps: 0 <= steps < 2**63),
            tuple(map(str, get("warnings", list, ()))),
        )
        return cls(Source(Path(os.path.normpath(folder.resolve() / path)), *digests), details)


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values)
        if array.dtype.kind in "bif" and np.isfinite(array).all():
            return array
    except ValueError:
        pass
    raise InputError(f"a policy's input {name!r} must be numbers, not {str(values)[:40]}")
