"""Notes on policies that are certified as they are, but perhaps not as their author meant."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from mo_lss.policies.protocol import hook, missing_batch_hook
from mo_lss.simulation.gymnasium.audit import Audit
from mo_lss.simulation.gymnasium.players import Masked

#: This many policies play an episode to show whether they keep to the action masks.
_TRIED = 4


def _takes_forbidden_actions(audit: Audit, which: int) -> bool:
    job, forbidden = audit.job, []
    player, start = copy.copy(job.player(which)), getattr(job.target.action_space, "start", 0)
    choose = player.act

    def act(observation: Any, mask: Any) -> Any:
        action = choose(observation, mask)
        forbidden.append(np.ndim(action) == 0 and not mask[action - start])
        return action

    player.act = act
    with audit.experimenting(), job.originals.untouched(0, job.scope) as instance:
        audit.replays.count(job.play(instance.env, which, 0, player).steps)
    return any(forbidden)


def cautions(audit: Audit) -> list[str]:
    """Those on a job whose witnesses have been played."""
    job, notes = audit.job, list[str]()
    if job.policies is None:
        return notes
    if others := job.originals.other_environments():
        notes.append(
            f"{others[0][:60]} is an environment, but not the one that is played: if the policy "
            f"reads its state, give that very environment as the target"
        )
    for which, policy in enumerate(job.policies):
        if hook(policy, "act_batch") and (missing := missing_batch_hook(policy)):
            notes.append(
                f"{job.label(which)} ran one episode at a time, because it has "
                f"{missing.removesuffix('_batch')}() but no {missing}()"
            )
            break
    if not job.all_ours and isinstance(job.reused.env, Masked):
        for which in range(min(len(job.policies), _TRIED)):
            if _takes_forbidden_actions(audit, which):
                notes.append(
                    f"{job.label(which)} takes actions that action_masks() forbids, and is "
                    f"certified with them: give it a parameter action_mask"
                )
                break
    return notes
