"""Policies as a result file holds them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mo_lss.errors import InputError
from mo_lss.policies.actions import Actions
from mo_lss.policies.lss import LSSPolicy
from mo_lss.policies.mixture import Mixture
from mo_lss.policies.protocol import Policy
from mo_lss.policies.table import TablePolicy, unpack_entries


@dataclass(frozen=True)
class Absent:
    """Stands for a policy that a result names but cannot run. `record` is what the file says."""

    record: dict[str, Any]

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


def _is_storable(policy: Policy) -> bool:
    if type(policy) is Mixture:
        return all(map(_is_storable, policy.policies))
    return type(policy) in (LSSPolicy, TablePolicy)


def to_record(policy: Policy, label: str, method: dict[str, Any]) -> dict[str, Any]:
    """A policy as JSON. Its memory and grid are left out where they are the method's."""
    if isinstance(policy, Absent):
        return policy.record
    if not _is_storable(policy):
        return {"kind": "external", "label": label}
    if isinstance(policy, Mixture):
        parts = [to_record(part, getattr(part, "label", ""), method) for part in policy.policies]
        record: dict[str, Any] = {
            "kind": "mixture",
            "weights": list(policy.weights),
            "policies": parts,
        }
    else:
        assert isinstance(policy, LSSPolicy)
        view = {"memory": policy.memory, "grid": policy.grid and list(policy.grid)}
        record = policy._record() | {k: v for k, v in view.items() if v != method.get(k)}
        if policy.goals:
            record["goals"] = [goal.name for goal in policy.goals]
    return record if label == policy.label else record | {"label": label}


def from_record(
    record: dict[str, Any], method: dict[str, Any], actions: Actions | None, goals: Any = ()
) -> Policy:
    """The policy of a record, or an `Absent` if the record and `goals` are not enough."""
    kind = record["kind"]
    if "id" in record and kind not in ("lss", "table"):
        raise InputError(f"a policy with an id is of the kind 'lss' or 'table', not {kind!r}")
    if kind == "mixture":
        parts = [from_record(part, method, actions, goals) for part in record["policies"]]
        if not any(isinstance(part, Absent) for part in parts):
            return Mixture(parts, record["weights"])
    by_name = {goal.name: goal for goal in goals}
    needed = record.get("goals", [])
    if kind not in ("lss", "table") or actions is None or not by_name.keys() >= set(needed):
        return Absent(record)
    view = {
        "memory": record.get("memory", method.get("memory", "clock")),
        "grid": record.get("grid", method.get("grid")),
        "goals": [by_name[name] for name in needed],
    }
    if kind == "lss":
        return LSSPolicy(record["id"], actions, **view)
    entries = unpack_entries(record["entries"])
    return TablePolicy(record["id"], actions, *entries, timed=bool(record["timed"]), **view)
