"""TargetSpec: which problem a result, a checkpoint or a reference front is about."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath
from typing import Any

from mo_lss.legacy import targets as legacy
from mo_lss.legacy.targets import VIEWS
from mo_lss.targets import comparing
from mo_lss.targets.bounds import as_range
from mo_lss.targets.known import KNOWN, REGISTRATIONS, Known, known_for
from mo_lss.targets.stock import ByName, usual_spelling
from mo_lss.targets.wrappers import ACTION_NAMES, VIEW_NAMES
from mo_lss_envs.model import Objective, Range

#: Keys of a record's `arguments` that sum up `identity`. The first release reads only these.
_WRAPPERS = "<wrappers>"
_CHANGED = "<changed>"
PROPERTY_SUFFIXES = (".props", ".prop", ".pctl", ".prctl")
#: Marks an `identity` whose digests are made as they are here. That of format 2 has no mark.
_VERSION = 3


def _text(value: Any) -> str:
    """JSON in which equal values are equal text: 6 and 6.0, a list and a tuple."""
    whole = json.loads(
        json.dumps(value, default=repr),
        parse_float=lambda x: int(float(x)) if float(x).is_integer() else float(x),
    )
    return json.dumps(whole, sort_keys=True, ensure_ascii=False)


def _names(parts: Sequence[str]) -> list[str]:
    """The class names in descriptions such as `StickyAction(repeat_action_probability=0.1)`."""
    return [part.partition("(")[0] for part in parts]


@dataclass(frozen=True, kw_only=True, eq=False)
class TargetSpec:
    """All that the true values of policies depend on, and nothing of how it was spelt.

    Bounds, the reference point and a declaration of determinism are no part of it.

    Attributes:
        name: The instance name, path, class name, or Gymnasium id with its version.
        horizon: Where episodes are truncated; None if they end by themselves.
        gamma: The discount.
        arguments: Those that differ from the environment's defaults, or a model file's
            constants and property.
        digest: Identifies the content of the file that the model was read from.
        built: Each objective's direction and source, unless they are just the reward's entries.
        goals: The names of the goals.
        clip: The range that each objective's return is clamped to, if any is.
        code: Identifies the code of an environment or Model that is the user's own or patched.
        goal_code: Identifies the goals' functions.
        attributes: The settings of the user's own environment, or the attributes of one of
            MO-Gymnasium's that were changed after it was made.
        state: The attributes that episodes change, which are no settings.
        behaviour: A summary of each trial episode; empty if none was played, or they do not repeat.
        wrappers: Those that change the problem, with their parameters, outermost first.
        views: Those that only change how observations look. The problem stays the same, but a
            policy or a strategy id acts differently under another view.
        undescribed: The parts that could not be described, and so may differ unnoticed.
        unrecorded: The parts that a record of the first release leaves open.
        of_format_2: Whether its digests of code and objects are those of format 2.
    """

    name: str
    horizon: int | None
    gamma: float = 1.0
    arguments: Mapping[str, Any] = field(default_factory=dict)
    digest: str | None = None
    built: tuple[str, ...] = ()
    goals: tuple[str, ...] = ()
    clip: tuple[Range, ...] | None = None
    code: str | None = None
    goal_code: str | None = None
    attributes: Mapping[str, str] = field(default_factory=dict)
    state: tuple[str, ...] = ()
    behaviour: comparing.Behaviour = ()
    wrappers: tuple[str, ...] = ()
    views: tuple[str, ...] = ()
    undescribed: tuple[str, ...] = ()
    unrecorded: frozenset[str] = frozenset()
    of_format_2: bool = False

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> TargetSpec:
        """The spec in a result's `target`, of any release."""
        arguments = dict(record.get("arguments") or {})
        layers = [str(name) for name in _sequence(arguments.pop(_WRAPPERS, ()))]
        arguments.pop(_CHANGED, None)
        name, arguments = usual_spelling(record["name"], arguments)
        spec = cls(
            name=name,
            horizon=record.get("horizon"),
            gamma=float(record.get("gamma", 1.0)),
            arguments=arguments,
            digest=record.get("digest"),
            built=tuple(map(str, _sequence(record.get("built")))),
            goals=tuple(map(str, _sequence(record.get("goals")))),
            clip=tuple(as_range(pair, "the clip") for pair in _sequence(record.get("clip")))
            or None,
        )
        if not isinstance(identity := record.get("identity"), Mapping):
            return dataclasses.replace(
                spec,
                wrappers=tuple(name for name in layers if name not in VIEW_NAMES),
                views=tuple(name for name in layers if name in VIEW_NAMES),
                unrecorded=legacy.unrecorded_in_format_1(
                    record, arguments, is_known=name in KNOWN, is_wrapped=bool(layers)
                ),
            )
        attributes = identity.get("attributes")
        attributes = attributes if isinstance(attributes, Mapping) else {}
        state, wrappers, views, undescribed = (
            tuple(map(str, _sequence(identity.get(key))))
            for key in ("state", "wrappers", "views", "undescribed")
        )
        return dataclasses.replace(
            spec,
            code=identity.get("code") and str(identity["code"]),
            goal_code=identity.get("goal_code") and str(identity["goal_code"]),
            attributes={path: str(text) for path, text in attributes.items()},
            state=state,
            behaviour=comparing.as_behaviour(identity.get("behaviour")),
            wrappers=wrappers,
            views=views,
            undescribed=undescribed,
            of_format_2="version" not in identity,
        )

    def record(self) -> ByName:
        """The entries of a result's `target` that `from_record` reads."""
        changed = [*self.attributes, "code"] if self.code else [*self.attributes]
        summary = {
            _WRAPPERS: _names(self.wrappers),
            _CHANGED: changed if self.name in KNOWN else [],
        }
        identity = _filled(
            {
                "code": self.code,
                "goal_code": self.goal_code,
                "attributes": dict(self.attributes),
                "state": list(self.state),
                "behaviour": [list(trial) for trial in self.behaviour],
                "wrappers": list(self.wrappers),
                "views": list(self.views),
                "undescribed": list(self.undescribed),
            }
        )
        if identity and not self.of_format_2:
            identity["version"] = _VERSION
        clip = [[x if math.isfinite(x) else None for x in pair] for pair in self.clip or ()]
        optional = {
            "arguments": {**self.arguments, **_filled(summary)},
            "digest": self.digest,
            "built": list(self.built),
            "goals": list(self.goals),
            "clip": clip,
            "identity": identity,
        }
        return {"name": self.name, "horizon": self.horizon, "gamma": self.gamma} | _filled(optional)

    @property
    def complete(self) -> bool:
        """Whether equal keys show that the problems are equal."""
        return not self.undescribed

    @property
    def unaltered(self) -> bool:
        """Whether the name, arguments, horizon and discount say all, so a known front applies."""
        changed = self.code or self.attributes or self.wrappers
        return not (changed or self.built or self.goals or self.clip)

    @property
    def known(self) -> Known | None:
        """What MO-Gymnasium's table says, if the objectives are still those that it names."""
        renamed = self.code or self.built or not ACTION_NAMES.issuperset(_names(self.wrappers))
        return None if renamed else known_for(self.name, self.arguments)

    def _parts(self, unrecorded: frozenset[str] = frozenset()) -> ByName:
        """What is compared, by the names that messages use, without the `unrecorded` parts."""
        arguments, horizon = dict(self.arguments), self.horizon
        if self.digest and isinstance(constants := arguments.get("constants"), str):
            arguments["constants"] = ",".join(sorted("".join(constants.split()).split(",")))
        if self.digest and str(arguments.get("property")).lower().endswith(PROPERTY_SUFFIXES):
            arguments["property"] = PurePath(arguments["property"]).name
        # A horizon that no episode reaches is the same as none.
        known = self.known if not self.attributes or "attributes" in unrecorded else None
        if known and known.ends and known.horizon:
            horizon = min(horizon or known.horizon, known.horizon)
        name: str | None = self.name.rpartition(":")[2]
        if self.digest:
            name = None
        elif "arguments" in unrecorded and self.name in KNOWN:
            # The first release named an environment that was made without an id by its class.
            name = REGISTRATIONS[self.name].entry.partition(":")[2]
            horizon = None if known and known.ends and horizon == known.horizon else horizon
        elif "code" in unrecorded and self.name not in KNOWN:
            name = legacy.unversioned(self.name)
        elif self.code and self.name not in KNOWN:
            # The user's own environment counts by its code and settings, however it was made.
            name = None
            if self.complete:
                arguments = {}
        shown = _names if "parameters" in unrecorded else list
        parts = {
            "name": name,
            "file content": self.digest,
            "arguments": arguments,
            "attributes": self.attributes,
            "code": self.code,
            "wrappers": shown(self.wrappers),
            "horizon": horizon,
            "gamma": self.gamma,
            "objectives": self.built,
            "goals": self.goals,
            "goal code": self.goal_code,
            "clip": self.clip,
            "behaviour": self.behaviour,
            VIEWS: shown(self.views),
        }
        return {what: part for what, part in parts.items() if what not in unrecorded}

    @property
    def key(self) -> tuple[str, ...]:
        """Hashable and sortable.

        Noise or rounding may give one problem several keys. To group results, use `problem_keys`.
        """
        return tuple(_text(part) for what, part in self._parts().items() if what != VIEWS)

    def _comparable(self, other: TargetSpec) -> tuple[ByName, ByName]:
        """The parts of both, as far as both records hold them."""
        unrecorded = self.unrecorded | other.unrecorded
        ours, theirs = (spec._parts(unrecorded) for spec in (self, other))
        if "parameters" in unrecorded and "wrappers" in ours:
            views = _names(self.views + other.views)
            ours, theirs = (legacy.with_views_of_format_1(x, views) for x in (ours, theirs))
        elif not unrecorded and self.of_format_2 != other.of_format_2:
            if self.code and other.code and self.name not in KNOWN:
                ours["name"], theirs["name"] = map(legacy.unversioned, (self.name, other.name))
            shared = partial(legacy.shared_with_format_2, is_known=self.name in KNOWN)
            ours, theirs = shared(ours, theirs), shared(theirs, ours)
        return ours, theirs

    def difference(self, other: TargetSpec, *, views: bool = False) -> str | None:
        """How this differs from `other`, as in `gamma 0.9, not 1`; None for the same problem.

        With `views`, the observations must look the same too, as they must to replay a policy.
        A record of an earlier format is compared on what it holds.
        """
        ours, theirs = self._comparable(other)
        for what, one in ours.items():
            two = theirs[what]
            if what == "attributes":
                paths = comparing.unlike_settings(one, two, self.state + other.state)
                one, two = ({k: x for k, x in each.items() if k in paths} for each in (one, two))
            if (what == VIEWS and not views) or _are_alike(what, one, two):
                continue
            if self.name != other.name and what in ("name", "file content"):
                return f"name {self.name}, not {other.name}"
            return _unlike(what, one, two)
        return None

    def same_problem(self, other: TargetSpec) -> bool:
        """Whether values on the two can be compared."""
        return self.difference(other) is None

    def named(self, objectives: Sequence[Objective]) -> tuple[Objective, ...]:
        """A result's objectives with today's names, where it has `objective_1`, and shifts."""
        known = self.known
        if known is None or len(known.totals) != len(objectives) - len(self.goals):
            return tuple(objectives)
        renamed = list(objectives)
        for k, name in enumerate(known.totals):
            if objectives[k].name in (name, f"objective_{k + 1}"):
                shift = known.shifts.get(name, 0.0)
                renamed[k] = dataclasses.replace(objectives[k], name=name, shift=shift)
        return tuple(renamed)


def problem_keys(specs: Sequence[TargetSpec]) -> list[tuple[str, ...]]:
    """A key for each spec, equal for those that belong in one table.

    A spec takes the key of the one problem that it fits, among those that are recorded as fully.
    """
    keys = [spec.key for spec in specs]
    distinct = dict(zip(keys, specs, strict=True))

    def vagueness(key: tuple[str, ...]) -> tuple[Any, ...]:
        spec = distinct[key]
        return bool(spec.unrecorded), spec.of_format_2, not spec.behaviour, len(spec.state), key

    problems: list[tuple[str, ...]] = []
    joined = {}
    for key in sorted(distinct, key=vagueness):
        fits = [other for other in problems if distinct[other].same_problem(distinct[key])]
        joined[key] = fits[0] if len(fits) == 1 else key
        if not fits and not distinct[key].unrecorded:
            problems.append(key)
    return [joined[key] for key in keys]


def _are_alike(what: str, one: Any, two: Any) -> bool:
    if what == "behaviour":
        return comparing.same_behaviour(one, two)
    if what in ("wrappers", VIEWS):
        return comparing.same_wrappers(one, two)
    return _text(one) == _text(two)


def _unlike(what: str, one: Any, two: Any) -> str:
    if what in ("file content", "code", "goal code"):
        return f"other {what}"
    if what == "objectives":
        one, two = (", ".join(each) or "as the reward has them" for each in (one, two))
    if what == "behaviour":
        return "other episodes from the same seeds"
    if isinstance(one, Mapping):
        what = min(k for k in {*one, *two} if _text([one.get(k, ...)]) != _text([two.get(k, ...)]))
        one, two = one.get(what, "as by default"), two.get(what, "as by default")
    return f"{what} {_shown(one)}, not {_shown(two)}"


def _shown(value: Any) -> str:
    if value is None or value in ((), []):
        return "none"
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        value = " around ".join(value) if "(" in value[0] else ", ".join(value)
    return (value if isinstance(value, str) else _text(value))[:200]


def _filled(entries: Mapping[str, Any]) -> ByName:
    return {key: value for key, value in entries.items() if value}


def _sequence(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else ()
