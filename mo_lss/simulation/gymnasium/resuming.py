"""An audit in a checkpoint. What does not repeat its episodes is another problem or policy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mo_lss.errors import CheckpointError
from mo_lss.simulation.checkpoints import Arrays, Checkpoint
from mo_lss.simulation.gymnasium import noise
from mo_lss.simulation.gymnasium.audit import Audit
from mo_lss.simulation.gymnasium.job import Way
from mo_lss.simulation.tasks import Recording

RUNS_DROPPED = (
    "the checkpoint's certifying runs were made again, because none could be repeated to show that "
    "they are of these policies and this problem"
)


def as_arrays(recordings: Sequence[Recording]) -> Arrays:
    """Recordings as a checkpoint holds them."""
    rows = [(x.which, x.seed, x.digest, len(x.actions)) for x in recordings]
    actions = b"".join(recording.actions for recording in recordings)
    return {
        "recorded": np.array(rows, np.int64).reshape(-1, 4),
        "recorded actions": np.frombuffer(actions, np.uint8),
    }


def from_arrays(arrays: Arrays) -> list[Recording]:
    """The recordings that `as_arrays` was given."""
    if "recorded" not in arrays:
        return []
    rows, actions = arrays["recorded"], arrays["recorded actions"]
    parts = np.split(actions, np.cumsum(rows[:, 3]))
    return [
        Recording(which, seed, digest, part.tobytes())
        for (which, seed, digest, _), part in zip(rows.tolist(), parts, strict=False)
    ]


def state_of(audit: Audit) -> Arrays:
    """What `resume` needs."""
    job, note = audit.job, (audit.note or "").encode(errors="replace")
    return as_arrays([*audit.witnesses.recordings, *audit.passed]) | {
        "counts": np.array([job.way, job.replayable, audit.runs, audit.replayed]),
        "lowest rate": np.array(audit.lowest_rate),
        "note": np.frombuffer(note, np.uint8),
    }


def resume(audit: Audit, saved: Arrays, checkpoint: Checkpoint) -> bool:
    """Go on from a saved audit if its episodes repeat. Says whether its runs may be used."""
    job, recordings = audit.job, from_arrays(saved)
    way, replayable, runs, replayed = saved["counts"].tolist()
    if not replayable:
        return False
    audit.start_in(Way(way), saved["note"].tobytes().decode() or None)
    if wrong := audit.first_unrepeated(recordings):
        with audit.experimenting():
            if noise.unseeded_repeats(job, wrong, noise.LEAST_REPEATS, audit.replays.count):
                return False
        other = "other policies, or of another problem" if job.policies else "another problem"
        raise CheckpointError(
            f"the checkpoint {checkpoint.path} is of {other}: the same seeds give other "
            f"episodes now"
        )
    audit.runs, audit.replayed, audit.lowest_rate = runs, replayed, float(saved["lowest rate"])
    audit.passed = recordings[len(audit.witnesses.recordings) :]
    return True
