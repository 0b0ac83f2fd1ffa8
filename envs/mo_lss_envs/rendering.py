"""A model's state as text or as an image."""

from __future__ import annotations

import numpy as np

from mo_lss_envs.model import Model, State

_COLOURS = {
    " ": (255, 255, 255),
    ".": (225, 225, 225),
    "~": (170, 210, 240),
    "x": (90, 150, 210),
    "#": (70, 65, 60),
    "s": (150, 200, 150),
    "g": (240, 190, 40),
    "$": (240, 190, 40),
    "o": (40, 140, 90),
    "@": (210, 50, 50),
}
_OTHER = (130, 130, 130)
_BAR = 32


def _bars(model: Model, state: State) -> list[str]:
    return [
        ("o" * round(_BAR * (value - low) / max(high - low, 1))).ljust(_BAR, ".")
        for value, (low, high) in zip(state, model.variables.values(), strict=True)
    ]


def as_text(model: Model, state: State) -> str:
    """The model's picture, if it has one, above the values of the variables."""
    rows = model.picture(state, model.params) if model.picture else []
    values = " ".join(f"{name}={value}" for name, value in zip(model.variables, state, strict=True))
    return "\n".join([*rows, values]) + "\n"


def as_image(model: Model, state: State) -> np.ndarray:
    """The model's picture with a square for each character, or else a bar for each variable."""
    rows = model.picture(state, model.params) if model.picture else _bars(model, state)
    width = max(map(len, rows))
    cells = np.array(
        [[_COLOURS.get(c, _OTHER) for c in row.ljust(width)] for row in rows], np.uint8
    )
    scale = int(np.clip(512 // max(cells.shape), 1, 32))
    return cells.repeat(scale, axis=0).repeat(scale, axis=1)
