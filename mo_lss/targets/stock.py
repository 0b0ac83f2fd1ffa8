"""MO-Gymnasium's environments as they were released: their default arguments and their code."""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import inspect
import json
import math
import re
import sys
import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from mo_lss.objects.describing import SHORT_DIGEST, Describer
from mo_lss.targets.known import REGISTRATIONS, current_id

#: Arguments or attributes. Which there are is up to the environment's author.
ByName = dict[str, Any]
#: Arguments that change only how an environment is drawn on a screen.
_RENDERING = {
    *("render_mode", "width", "height", "camera_id", "camera_name", "default_camera_config"),
    *("max_geom", "visual_options"),
}


def plain(value: Any) -> Any:
    """An argument as JSON. What JSON cannot hold is described between angle brackets."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(repr(value.tolist()).encode()).hexdigest()
        return f"<array {digest[:SHORT_DIGEST]}>"
    finite = isinstance(value, float) and math.isfinite(value)
    if finite or value is None or isinstance(value, int | str):
        return value
    return f"<{getattr(value, '__qualname__', None) or re.sub(' at 0x[0-9a-f]+', '', repr(value))}>"


def holds_all(arguments: Mapping[str, Any]) -> bool:
    """Whether `plain` has kept every one of these arguments, and not just described some."""
    return '"<' not in json.dumps(arguments)


def defaults_of(maker: Any) -> ByName:
    """The default arguments of a function or class, with those that it hands on to its bases."""
    defaults: ByName = {}
    makers = [b.__init__ for b in maker.__mro__] if isinstance(maker, type) else [maker]  # type: ignore[misc]
    for function in makers:
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            break
        for parameter in parameters:
            if parameter.default is not parameter.empty:
                defaults.setdefault(parameter.name, parameter.default)
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
    return defaults


def other_than(defaults: Mapping[str, Any], arguments: Mapping[str, Any]) -> ByName:
    """The arguments, as JSON, that differ from the defaults."""
    usual, given = plain(defaults), plain(arguments)
    return {k: x for k, x in sorted(given.items()) if k not in usual or usual[k] != x}


@cache
def _as_released(name: str) -> ModuleType:
    """A private copy of a module, which no assignment by the user has reached."""
    importlib.import_module(name)
    spec: Any = importlib.util.find_spec(name)
    module = importlib.util.module_from_spec(spec)
    with warnings.catch_warnings(action="ignore"):
        spec.loader.exec_module(module)
    return module


def made_as(bare: Any) -> tuple[str, ByName] | None:
    """For an instance of one of MO-Gymnasium's very classes: an id of it, and its arguments."""
    kind, spec = type(bare), bare.spec
    entry = f"{kind.__module__.removeprefix('mo_gymnasium.envs.')}:{kind.__name__}"
    names = [name for name, registration in REGISTRATIONS.items() if registration.entry == entry]
    if not names or getattr(sys.modules[kind.__module__], kind.__name__) is not kind:
        return None
    if spec is not None:
        return (spec.id, spec.kwargs) if spec.id in names else None
    state = bare.__getstate__()  # EzPickle's, if the class was called directly
    given = dict(zip(defaults_of(kind), state.get("_ezpickle_args", ()), strict=False))
    return names[0], given | state.get("_ezpickle_kwargs", {})


@cache
def _defaults(name: str) -> tuple[ByName, ByName]:
    """The default arguments of an id's class, and those that the id is registered with."""
    entry = REGISTRATIONS[name]
    path, _, label = entry.entry.partition(":")
    try:
        module = _as_released(f"mo_gymnasium.envs.{path}")
    except Exception:  # results must open where the simulator is not installed
        return {}, {k: x for k, x in entry.arguments.items() if not callable(x)}
    registered = {k: x(module) if callable(x) else x for k, x in entry.arguments.items()}
    return plain(defaults_of(getattr(module, label))), plain(registered)


def usual_spelling(
    name: str, arguments: Mapping[str, Any], *, whole: bool = False
) -> tuple[str, ByName]:
    """The id that needs the fewest arguments to make this environment, and those arguments.

    `whole` says that the arguments are all that the class was given, registered ones included.
    """
    name = current_id(name)
    if name not in REGISTRATIONS or not (arguments or whole):
        return name, dict(arguments)
    defaults, registered = _defaults(name)
    given = defaults | ({} if whole else registered) | plain(arguments)
    given = {key: value for key, value in given.items() if key not in _RENDERING}
    spellings = [
        (other, other_than(defaults | _defaults(other)[1], given))
        for other, entry in REGISTRATIONS.items()
        if entry.entry == REGISTRATIONS[name].entry and _defaults(other)[1].keys() <= given.keys()
    ]
    # A file or a map picks its own id even if another id needs as few arguments.
    return min(
        spellings or [(name, given)],
        key=lambda pair: (len(pair[1]), "config" in pair[1] or "dst_map" in pair[1]),
    )


def patches(kind: type) -> ByName:
    """What was assigned to an environment's classes and modules since they were imported."""
    changed: ByName = {}
    names = [base.__module__ for base in kind.__mro__]
    for name in dict.fromkeys(x for x in names if re.match(r"(mo_)?gymnasium\.envs\.", x)):
        _compare(vars(sys.modules[name]), vars(_as_released(name)), name, changed)
    return changed


def _compare(
    used: Mapping[str, Any], released: Mapping[str, Any], module: str, changed: ByName
) -> None:
    for name, value in used.items():
        original = released.get(name)
        if value is original or name == "metadata":
            continue
        if isinstance(value, type) and isinstance(original, type) and value.__module__ == module:
            _compare(vars(value), vars(original), module, changed)
        elif callable(value) or not name.startswith(("__", "_abc_")):
            describer = Describer()
            if describer.describe(value).digest != describer.describe(original).digest:
                changed[name] = value
