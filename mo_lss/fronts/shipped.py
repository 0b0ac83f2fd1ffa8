"""The package's data files, which scripts/make_references.py writes."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent / "data"


@cache
def shipped(name: str) -> dict[str, Any]:
    """The content of `instances` or `weights`."""
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
