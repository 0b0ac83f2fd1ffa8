"""JANI's properties, as a list of what to measure."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from mo_lss_envs.jani.document import MAX_OBJECTIVES, Part, as_text, plain, quote


@dataclass(frozen=True)
class Reward:
    """An expression, summed on steps, on leaving states, or both.

    `accumulate` is None for a reward named in a property's text: it counts wherever it is set.
    """

    exp: Any
    accumulate: tuple[str, ...] | None


@dataclass(frozen=True)
class Limit:
    """A JANI interval for the number of steps, or for the sum of a reward."""

    interval: Part
    reward: Reward | None = None


@dataclass
class Query:
    """The probability of `hold U goal`, or with `reward` its expected sum until `goal`."""

    name: str
    direction: str
    where: str
    goal: Any = None
    hold: Any = True
    reward: Reward | None = None
    limits: list[Limit] = field(default_factory=list)


def _reward(part: Part) -> Reward:
    if part.data.get("x-named"):
        return Reward(part.get("exp"), None)
    kinds = part.get("accumulate", list, [])
    for kind in kinds:
        if kind not in ("steps", "exit", "time"):
            raise part.error(f"accumulating {quote(kind)} is not supported")
    # No time passes in an MDP or a DTMC, so "time" adds nothing.
    if "steps" not in kinds and "exit" not in kinds:
        raise part.error("a reward must 'accumulate' steps or exit; no other kind is supported")
    return Reward(part.get("exp"), tuple(kinds))


def _probability(part: Part, direction: str) -> Query:
    path = Part(part.only("op exp").get("exp"), part.where)
    op = path.get("op", str)
    if op not in ("U", "F"):
        hint = "; optimise the probability of F !φ the other way instead" if op == "G" else ""
        raise path.error(f"the path operator {quote(op)} is not supported{hint}")
    path.only("op step-bounds reward-bounds " + ("left right" if op == "U" else "exp"))
    hold, goal = (path.get("left"), path.get("right")) if op == "U" else (True, path.get("exp"))
    limits = [Limit(path.part("step-bounds"))] if "step-bounds" in path else []
    for bound in path.parts("reward-bounds", "reward bound"):
        limits.append(Limit(bound.only("exp accumulate bounds").part("bounds"), _reward(bound)))
    bounded = ",".join(as_text(limit.reward.exp) if limit.reward else "steps" for limit in limits)
    name = ("F" if hold is True else f"{as_text(hold)} U") + (f"{{{bounded}}}" if limits else "")
    return Query(f"{name} {as_text(goal)}", direction, part.where, goal, hold, limits=limits)


def _expectation(part: Part, direction: str) -> Query:
    part.only("op exp accumulate reach step-instant")
    if "reach" in part and "step-instant" in part:
        raise part.error("'reach' together with 'step-instant' is not supported")
    limits = []
    if "step-instant" in part:
        limits = [Limit(Part({"upper": part.get("step-instant")}, part.where))]
    goal = part.get("reach") if "reach" in part else None
    if "reach" in part and goal is None:
        raise part.error("'reach' must be an expression")
    reward = _reward(part)
    name = "steps" if reward.exp == 1 else as_text(reward.exp)
    return Query(name, direction, part.where, goal, reward=reward, limits=limits)


def _query(part: Part) -> Query:
    wanted = None
    if "op" not in part:  # an entry of a multi-objective property
        wanted = part.only("exp opt").get("opt", str, None)
        part = Part(part.get("exp"), part.where)
    op = part.get("op", str)
    if op in ("<", "≤", ">", "≥"):
        raise part.error("thresholds are not supported; ask for the value, as with Pmax=?")
    if op not in ("Pmax", "Pmin", "Emax", "Emin"):
        raise part.error(f"the operator {quote(op)} is not supported in a property")
    if wanted not in (None, op[1:]):
        raise part.error(f"'opt' is {quote(wanted)}, but the operator is {op}")
    query = (_probability if op[0] == "P" else _expectation)(part, op[1:])
    query.name = plain(part.get("x-name", str, query.name), 48) or "objective"
    return query


def is_multi(expression: Any) -> bool:
    """Whether a property is of several objectives."""
    if isinstance(expression, dict) and expression.get("op") == "filter":
        expression = expression.get("values")
    return isinstance(expression, dict) and expression.get("op") in ("Multi", "multi")


def read_queries(expressions: list[Any]) -> tuple[list[Query], bool]:
    """The objectives of some properties, and whether they all average over initial states."""
    queries: list[Query] = []
    averaged = True
    for expression in expressions:
        part, function = Part(expression, "the property"), None
        if part.get("op", str) == "filter":
            function = part.only("op fun values states").get("fun", str)
            if function not in ("values", "min", "max", "avg", "sum"):
                raise part.error(f"the filter {quote(function)} is not supported")
            if part.part("states").get("op", str, None) != "initial":
                raise part.error("a filter over other states than the initial is not supported")
            part = Part(part.get("values"), part.where)
        averaged &= function == "avg"
        entries = [part.data]
        if is_multi(part.data):
            if (kind := part.only("op properties type").get("type", str, "tradeoff")) != "tradeoff":
                raise part.error(f"the multi-objective type {quote(kind)} is not supported")
            entries = part.get("properties", list)
        if not entries or len(queries) + len(entries) > MAX_OBJECTIVES:
            raise part.error(f"it needs from 1 to {MAX_OBJECTIVES} objectives")
        for entry in entries:
            queries.append(_query(Part(entry, f"objective {len(queries) + 1}")))
    return queries, averaged
