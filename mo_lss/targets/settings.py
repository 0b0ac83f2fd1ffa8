"""The attributes of an environment or a wrapper, as the short texts that a record holds."""

from __future__ import annotations

import hashlib
import inspect
import json
import os
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import Any

import gymnasium
import numpy as np

from mo_lss.objects.describing import SHORT_DIGEST, Describer, hides_state, is_code, is_left_out
from mo_lss.objects.sources import usage_of
from mo_lss.objects.walking import attributes_of, is_library, package_of
from mo_lss.targets.foreign import innermost
from mo_lss.targets.wrappers import wrappers_of

#: The methods through which an evaluation runs an environment.
EPISODE = ("reset", "step", "action_masks")
#: Attributes that say how an environment was made, is seeded or is drawn, but not what it does.
_BOOKKEEPING = {
    *("spec", "_cached_spec", "_saved_kwargs", "_ezpickle_args", "_ezpickle_kwargs", "fullpath"),
    *("_np_random", "_np_random_seed", "_abc_impl", "_is_protocol", "stacked_obs"),
    *("render", "close", "render_mode", "metadata", "_metadata", "mujoco_renderer"),
}
#: An attribute of such a name that no episode reads only seeded the constructor.
_SEED = re.compile("seed|random_state")
#: Longer texts are replaced by digests.
_SHORT_TEXT = 40
#: Data with more entries is hashed in bulk.
_SMALL_DATA = 2000
#: A dict with at most this many entries is listed entry by entry, and so is an array.
_FEW_ENTRIES = 16
#: How many levels of objects and dicts are listed part by part.
_DEPTH = 3


def _digest(tree: Any) -> str:
    data = tree if isinstance(tree, bytes) else json.dumps(tree, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:SHORT_DIGEST]


def file_text(content: bytes) -> str:
    """The text for an argument that names a file."""
    return f"#{_digest(content)}"


def _as_json(value: Any, number: Callable[[Any], Any], room: Iterator[int]) -> Any:
    """Small data in a form that is equal for 6 and 6.0, and for lists, tuples and arrays."""
    if next(room, None) is None:
        raise TypeError("too large")
    if isinstance(value, np.ndarray) and value.size > _FEW_ENTRIES and value.dtype.kind in "biuf":
        return [*value.shape, _digest((number(value).astype("<f8") + 0.0).tobytes())]
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Enum):
        return [value.name, _as_json(value.value, number, room)]
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, Real):
        rounded = float(number(np.float64(float(value))))
        return int(rounded) if rounded.is_integer() else rounded
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) is gymnasium.spaces.Box:
        return _as_json(["Box", value.low, value.high, value.dtype.name], number, room)
    if type(value) is gymnasium.spaces.Discrete:
        return repr(value)
    if isinstance(value, list | tuple | deque):
        return [_as_json(item, number, room) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_as_json(item, number, room)) for item in value)
    if type(value) is dict:
        pairs = (_as_json(pair, number, room) for pair in value.items())
        return {json.dumps(key): item for key, item in pairs}
    raise TypeError("no data")


def data_text(value: Any) -> str | None:
    """A few numbers as they are, other small data as a digest, and None for anything else.

    Data may be long or private. Its digest is `#exact`, followed by `~rounded` if rounding to
    single precision changes it, since another machine may compute other last digits.
    """
    try:
        exact = _as_json(value, np.asarray, iter(range(_SMALL_DATA)))
    except (TypeError, RecursionError):
        return None
    text = json.dumps(exact)
    if len(text) <= _SHORT_TEXT and '"' not in text:
        return text
    with np.errstate(over="ignore"):
        rounded = _as_json(value, np.float32, iter(range(_SMALL_DATA)))
    return f"#{_digest(exact)}" + ("" if rounded == exact else f"~{_digest(rounded)}")


def parameters_of(kind: type) -> set[str]:
    """The names of the parameters of a class's constructors."""
    makers = (vars(base).get("__init__") for base in kind.__mro__)
    return {x for f in filter(inspect.isfunction, makers) for x in inspect.signature(f).parameters}


def root_of(path: str) -> str:
    """`cart`, for `cart.speed`."""
    return re.split(r"[.\[]", path)[0]


def _attributes(value: Any) -> dict[str, Any]:
    """An object's attributes, with the data that it takes from classes of the user's."""
    kind = type(value)
    found: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if not is_library(base):
            found |= {name: x for name, x in vars(base).items() if not is_code(x)}
    return {
        name: member
        for name, member in (found | attributes_of(value)).items()
        if not name.startswith("__") and not isinstance(getattr(kind, name, None), cached_property)
    }


def _is_described_by_parts(value: Any) -> bool:
    """Whether an object is described attribute by attribute, since only some may be state."""
    if is_code(value) or hides_state(value) or isinstance(value, gymnasium.Space | Enum):
        return False
    is_ordinary = package_of(type(value)) in ("gymnasium", "mo_gymnasium", "argparse")
    return is_ordinary or not is_library(type(value))


class Settings:
    """What one layer of an environment holds now, without its counters and logs.

    Attributes:
        code: Identifies its class.
        texts: By their paths, its attributes and the variables that its code names.
        kinds: By their paths, the classes of the objects that are listed attribute by attribute.
    """

    def __init__(
        self, layer: Any, env: Any, used: Collection[str], skipped: Collection[str] = ()
    ) -> None:
        """`layer` lies within `env`, whose episodes read the `used` attributes.

        The `skipped` paths are left out. One such as `mine.sprite` stands for any `sprite`.
        """
        self.texts: dict[str, str] = {}
        self.kinds: dict[str, type] = {}
        self._unseen: dict[str, tuple[str, ...]] = {}
        self._layers = [*wrappers_of(env), innermost(env)]
        self._classes_described: list[type] = [*type(layer).__mro__]
        logs = usage_of(type(layer), EPISODE).logs.difference(used)
        self._ignored = _BOOKKEEPING | logs | {x.rpartition(".")[2] for x in skipped if "." in x}
        self._describer = Describer(
            beside=self._layers, ignoring=self._ignored, variables_apart=True
        )
        self.code = self._text("", type(layer))
        for name, value in _attributes(layer).items():
            is_spent_seed = name not in used and _SEED.search(name)
            if not (name in self._ignored or name in skipped or is_spent_seed):
                self._add(name, value, _DEPTH)
        self._unseen = {
            k: x for k, x in self._unseen.items() if root_of(k) in ("", *used, *EPISODE)
        }
        for owner, name, value in self._describer.apart:  # the list grows meanwhile
            if owner not in self._classes_described:
                path = f"{owner.__name__ if isinstance(owner, type) else 'variable'}.{name}"
                while path in self.texts:
                    path += "'"
                self._add(path, value, _DEPTH)

    def undescribed(self, paths: Collection[str]) -> list[str]:
        """What could not be seen of its code, or of these paths."""
        return [x for path, unseen in self._unseen.items() if path in ("", *paths) for x in unseen]

    def _text(self, path: str, value: Any) -> str:
        described = self._describer.describe(value)
        if described.undescribed:
            self._unseen[path] = described.undescribed
        return described.short

    def _add(self, path: str, value: Any, depth: int) -> None:
        is_mujocos_state = type(value).__name__ == "MjData"
        if is_mujocos_state or is_left_out(value) or any(value is layer for layer in self._layers):
            return
        inner: dict[str, Any] = {}
        if text := data_text(value):
            self.texts[path] = text
        elif depth and _is_described_by_parts(value):
            self.texts[path] = f"@{self._text(path, type(value))}"
            self.kinds[path] = type(value)
            self._classes_described += type(value).__mro__
            inner = {f".{k}": x for k, x in _attributes(value).items() if k not in self._ignored}
        else:
            self.texts[path] = f"@{self._text(path, value)}"
        if depth and isinstance(value, dict) and len(value) <= _FEW_ENTRIES:
            inner = {f"[{key}]": x for key, x in value.items() if isinstance(key, str)}
        for end, part in inner.items():
            self._add(path + end, part, depth - 1)
