"""Saying, before the work starts, that a side of the boxes will stay open."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mo_lss.errors import warn_caller
from mo_lss.simulation.simulator import Policies, Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.statistics.tallies import CUT

#: The runs that a suggested clip goes by, where they are compiled and where they are not.
_COMPILED_RUNS = 1024
_RUNS = 16
#: They are spread over at most so many policies.
_POLICIES = 64
#: Keeps their seeds apart from those of every other pilot.
_INDEX = 2**32 + 1


def beyond(seen: float, spread: float) -> float:
    """A round number well above the greatest return that was seen."""
    value = seen + (max(spread, abs(seen) / 2) or 1.0)
    unit = 10.0 ** math.floor(math.log10(max(abs(value), value - seen) / 2))
    return math.ceil(value / unit) * unit + 0.0


def clip_flag(ranges: Sequence[Sequence[float]]) -> str:
    """The option that clamps returns to these ranges."""
    texts = (":".join(f"{x:.12g}" if math.isfinite(x) else "" for x in ends) for ends in ranges)
    return f"--clip={','.join(texts)}"


def warn_of_open_sides(simulator: Simulator, policies: Policies, interval: str) -> None:
    """If a return has no bound, warn and suggest a `--clip` from a few runs of the policies."""
    target = simulator.target
    is_open = np.isinf([objective.total for objective in target.objectives])
    if interval == "normal" or not is_open.any():
        return
    is_compiled = simulator.compiled and isinstance(policies, np.ndarray)
    budget = _COMPILED_RUNS if is_compiled else _RUNS
    count = min(len(policies), _POLICIES, budget // 2)
    runs = np.zeros(len(policies), np.int64)
    runs[np.linspace(0, len(policies) - 1, count).astype(int)] = budget // count
    simulator.begin("piloting", None)
    pilot = simulator.simulate(policies, runs, Stage.SCREEN, _INDEX)[runs > 0]
    if pilot.exact.all():  # exact values need no bounds
        return
    # What a run collects until it is cut says more about the horizon than about the return.
    ended = pilot.data[:, CUT] == 0
    pilot = pilot[ended] if ended.any() else pilot
    sides, ranges = [], []
    for k, (objective, (below, above)) in enumerate(zip(target.objectives, is_open, strict=True)):
        seen = objective.sign * np.r_[pilot.least[:, k], pilot.greatest[:, k]]
        seen = seen[np.isfinite(seen)] if np.isfinite(seen).any() else np.zeros(1)
        spread = float(np.ptp(seen))
        low, high = target.clip[k] if target.clip else (-math.inf, math.inf)
        low = 0.0 - beyond(-seen.min(), spread) if below else low
        high = beyond(seen.max(), spread) if above else high
        ranges.append((low, high))
        if below or above:
            which = "lower or upper" if below and above else "lower" if below else "upper"
            sides.append(f"{objective.name} has no known {which} bound")
    known, clip = target.spec.known, clip_flag(ranges)
    usual = ", use --protocol standard" if known and known.ceilings and not target.clip else ""
    warn_caller(
        f"{'; '.join(sides)}. Such a side of an interval stays open, and certifies nothing. To "
        f"close it, certify the return clamped to a range (going by {pilot.runs.sum():,.0f} pilot "
        f"runs, {clip}){usual}, or declare bounds that always hold (--bounds)"
    )
