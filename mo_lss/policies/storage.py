"""Policies as a result file holds them.

A table's row is a 32-bit fingerprint and the 16-bit rank of an action among the enabled ones.
Rows are sorted, and each fingerprint is replaced by its gap to the one before. Packed, that takes
about five characters a row.

A row of `cells` is a cell's coordinates and its choice (the position of an action among all), as
64-bit integers. `levels` lists the values of each entry of a Box action; a choice counts their
combinations, first entry fastest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Required, cast

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.cells import CellPolicy
from mo_lss.policies.lss import LSSPolicy, base_record
from mo_lss.policies.mixture import Mixture
from mo_lss.policies.observations import Goal
from mo_lss.policies.protocol import Policy, is_hashed, label_of
from mo_lss.policies.saved.loading import Unread
from mo_lss.policies.saved.records import Entry, Record
from mo_lss.policies.table import TablePolicy, unpack_entries
from mo_lss.policies.trained.policy import TrainedPolicy

#: The kinds of policy that have an id.
_STRATEGIES = ("lss", "table", "cells")


class PolicyRecord(Record, total=False):
    """A policy in a result file; docs/files.md explains the keys. `Record` has those of a file."""

    kind: Required[str]
    id: int
    memory: str
    grid: list[float] | None
    goals: list[str]
    timed: bool
    entries: str
    cells: str
    opening: list[int]
    levels: list[list[float]]
    weights: list[float]
    policies: list[PolicyRecord]


@dataclass(frozen=True)
class Absent:
    """Stands for a policy that a result names but cannot run. `record` is what the file says."""

    record: PolicyRecord

    @property
    def label(self) -> str:
        """What tables call the policy."""
        if "id" in self.record:
            return f"{self.record['kind']} {self.record['id']}"
        return str(self.record.get("label", self.record["kind"]))

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        if "id" in self.record:
            raise InputError(
                f"{self.label} needs what its file lacks, such as the goals' functions: "
                f"pass them as mo_lss.load(path, goals=...)"
            )
        raise InputError(f"the result holds the numbers of {self.label!r}, not the policy itself")


def _entry(policy: Policy) -> Entry | None:
    """The file of a policy that has one."""
    if isinstance(policy, Unread):
        return policy.entry
    if isinstance(policy, TrainedPolicy) and policy.source:
        return Entry(policy.source, policy.details)
    return None


def _is_storable(policy: Policy) -> bool:
    if type(policy) is Mixture:
        return all(map(_is_storable, policy.policies))
    return is_hashed(policy) or _entry(policy) is not None


def to_record(
    policy: Policy, label: str, method: Mapping[str, Any], folder: Path | None = None
) -> PolicyRecord:
    """A policy as JSON, for a result file in `folder` (by default the working directory).

    A strategy's memory and grid are left out where they are the method's.
    """
    if isinstance(policy, Absent):
        return policy.record
    if not _is_storable(policy):
        return {"kind": "external", "label": label}
    if entry := _entry(policy):
        details = replace(entry.details, label=label, training_steps=0, warnings=())
        return {"kind": "file", **Entry(entry.source, details).record(folder or Path())}
    record: PolicyRecord
    if isinstance(policy, Mixture):
        parts = [
            to_record(x, label_of(x, k), method, folder) for k, x in enumerate(policy.policies)
        ]
        record = {"kind": "mixture", "weights": list(policy.weights), "policies": parts}
    else:
        assert isinstance(policy, LSSPolicy)
        view = {"memory": policy.memory, "grid": policy.grid and list(policy.grid)}
        own = {key: value for key, value in view.items() if value != method.get(key)}
        record = cast(PolicyRecord, {**base_record(policy), **own})
        if policy.goals:
            record["goals"] = [goal.name for goal in policy.goals]
    if label != policy.label:
        record["label"] = label
    return record


def from_record(
    record: PolicyRecord,
    method: Mapping[str, Any],
    actions: Actions | None,
    goals: Sequence[Goal] = (),
    folder: Path | None = None,
) -> Policy:
    """The policy of a record, or an `Absent` if the record and `goals` are not enough.

    A policy's file, whose path is relative to `folder`, is not opened until the policy is used.
    """
    kind = record["kind"]
    if "id" in record and kind not in _STRATEGIES:
        raise InputError(f"a policy with an id is of the kind 'lss' or 'table', not {kind!r}")
    if kind == "file":
        if "sha256" not in record or actions is None:
            raise InputError("a policy in a file needs its 'sha256' and the target's 'actions'")
        return Unread(Entry.from_record(record, folder or Path()), actions)
    if kind == "mixture":
        parts = [from_record(part, method, actions, goals, folder) for part in record["policies"]]
        if not any(isinstance(part, Absent) for part in parts):
            return Mixture(parts, record["weights"])
    by_name = {goal.name: goal for goal in goals}
    needed = record.get("goals", [])
    if kind not in _STRATEGIES or actions is None or not by_name.keys() >= set(needed):
        return Absent(record)
    goals = [by_name[name] for name in needed]
    if kind == "cells":
        return CellPolicy.from_record(record, actions, goals)
    view: dict[str, Any] = {
        "memory": record.get("memory", method.get("memory", "clock")),
        "grid": record.get("grid", method.get("grid")),
        "goals": goals,
    }
    if kind == "lss":
        return LSSPolicy(record["id"], actions, **view)
    entries = unpack_entries(record["entries"])
    return TablePolicy(record["id"], actions, *entries, timed=bool(record["timed"]), **view)
