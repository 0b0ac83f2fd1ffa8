"""Opening a checkpoint, if it is of this very problem and these very policies.

Names, arguments and attributes are compared here. Before any of its runs is used, the audit also
repeats the sample of its episodes that it had replayed.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.legacy import checkpoints as legacy
from mo_lss.legacy.trial_runs import first_releases_behaviour
from mo_lss.objects.describing import NO_SOURCE, fingerprint
from mo_lss.policies.lss import identity_text
from mo_lss.policies.protocol import Policy, is_hashed, is_ours
from mo_lss.simulation.checkpoints import FORMAT, Checkpoint
from mo_lss.simulation.gymnasium.resuming import RUNS_DROPPED
from mo_lss.simulation.simulator import Simulator
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.target import Target


def _text_of(policy: Any) -> str:
    if is_hashed(policy):
        return identity_text(policy)
    if is_ours(policy) and hasattr(policy, "digest"):
        return str(policy.digest)
    return fingerprint(policy).digest


def _identity(target: Target, policies: Sequence[Policy] | None) -> dict[str, object]:
    # Code is told apart by the episodes that it plays. A part that is not even seen is not.
    if hidden := [part for part in target.spec.undescribed if not part.startswith(NO_SOURCE)]:
        raise InputError(
            f"a checkpoint could not be shown to be of this problem, because {hidden[0]} of "
            f"{target.name} cannot be described: run without one"
        )
    identity: dict[str, object] = {
        "target": target.record(),
        "bounds": repr([objective.total for objective in target.objectives]),
        "declared deterministic": target.deterministic is not None,
    }
    if target.model is not None and target.kind == "object":
        from mo_lss_envs import stepping

        identity["model"] = stepping.fingerprint(target.model)
    if policies is not None:
        texts = list(map(_text_of, policies))
        identity = {"policies": zlib.crc32(ascii(texts).encode())} | identity
    return identity


def _difference(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str:
    there, here = (TargetSpec.from_record(settings["target"]) for settings in (theirs, ours))
    if unlike := there.difference(here, views=True):
        return f"is of another problem: {unlike}"
    changed = [k for k in {**ours, **theirs} if k != "target" and theirs.get(k) != ours.get(k)]
    if changed[:1] == ["policies"]:
        return "is of other policies"
    texts = [f"{key} {theirs.get(key)} there, {ours.get(key)} here" for key in changed[:2]]
    return f"has other settings: {'; '.join(texts)}" if changed else ""


def open_checkpoint(
    path: PathLike | None,
    simulator: Simulator,
    settings: Mapping[str, Any],
    policies: Sequence[Policy] | None = None,
) -> None:
    """Give the simulator its checkpoint. The label and the time limit of the work may change.

    `policies` is the list that will be certified, if it is the caller's.
    """
    if path is None:
        return
    target = simulator.target
    ours = {key: x for key, x in settings.items() if key not in ("name", "time_limit")}
    ours = json.loads(json.dumps(ours | _identity(target, policies)))
    has_users_code = bool(target.goals) or not (target.model or target.stock)
    has_users_code |= not all(map(is_ours, policies or ()))

    def difference(stored: Mapping[str, Any], version: int) -> str:
        theirs = stored.get("behaviour") if version == 1 and has_users_code else None
        if theirs is not None and theirs != first_releases_behaviour(target):
            return "is of another problem: the same seeds give other episodes now"
        return _difference(legacy.upgraded_settings(stored, version, ours, target.stock), ours)

    checkpoint = simulator.checkpoint = Checkpoint(path, ours, difference)
    if (checkpoint.format_read or FORMAT) < FORMAT and has_users_code and checkpoint.has_claims:
        checkpoint.forget_claims()  # those formats kept no episodes that could be repeated
        simulator.notes.append(RUNS_DROPPED)
