"""The job that runs hashed strategies and tables on a compiled Model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mo_lss.objects.walking import Variable
from mo_lss.policies.hashing import GOLDEN, mix, mix_array, strategy_key, strategy_keys, unmix_array
from mo_lss.policies.lss import LSSPolicy, clock_tick
from mo_lss.policies.table import TablePolicy
from mo_lss.simulation.compiled import loop
from mo_lss.simulation.compiled.hashing import slots
from mo_lss.simulation.compiled.summing import summed
from mo_lss.simulation.tasks import Played, Task, bad_return, in_episode
from mo_lss.statistics.boxes import widened
from mo_lss.statistics.samples import Episodes
from mo_lss.statistics.tallies import CLIPPED, STEPS, Tally
from mo_lss.targets.target import Target
from mo_lss_envs.compiling import specialise
from mo_lss_envs.model import signs
from mo_lss_envs.stepping import start_array

_COLUMNS = loop.TIMED + 1
#: The runs that a cluster's worker must repeat before it gets any task.
_WORKERS_TRIAL = 256


def _hash_table(policy: LSSPolicy) -> np.ndarray:
    """A policy's entries under open addressing, in a power of two of slots at most half full."""
    if not isinstance(policy, TablePolicy):
        return np.zeros(1, np.uint64)
    size = 2 << len(policy.prints).bit_length()
    table = np.zeros(size, np.uint64)
    entries = policy.prints.astype(np.uint64) << np.uint64(32) | policy.ranks.astype(np.uint64) + 1
    places = policy.prints.astype(np.int64)
    while len(entries):
        places &= size - 1
        free = table[places] == 0
        table[places[free]] = entries[free]
        unplaced = table[places] != entries
        entries, places = entries[unplaced], places[unplaced] + 1
    return table


class CompiledJob:
    """Runs strategy ids with the given memory, or else the listed policies."""

    block = 1024
    compiled = True
    families: Sequence[int] = ()

    def __init__(self, target: Target, memory: str, policies: Sequence[Any] | None) -> None:
        assert target.model is not None
        self.target, self.model, self.policies = target, target.model, policies
        self._tick = clock_tick(memory)
        tables = [_hash_table(policy) for policy in policies or ()]
        self._tables = np.concatenate([*tables, np.zeros(1, np.uint64)])
        self._policy_rows = np.zeros((len(tables), _COLUMNS), np.uint64)
        offset = 0
        for row, policy, table in zip(self._policy_rows, policies or (), tables, strict=True):
            row[loop.STRATEGY], row[loop.TICK] = strategy_key(policy.id), clock_tick(policy.memory)
            row[loop.TABLE_START], row[loop.TABLE_MASK] = offset, len(table) - 1
            row[loop.TIMED] = getattr(policy, "timed", False)
            offset += len(table)
        rows = [signs(target.objectives), widened(target.bounds), target.bounds, target.clip_ends]
        limits = np.vstack(rows).copy(order="C")
        self._setting = start_array(self.model), self.model.params, int(self.model.horizon)
        self._limits, self._no_limits = limits, limits.copy()
        self._no_limits[1:] = np.tile([[-np.inf], [np.inf]], (3, 1))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_loop"}

    @cached_property
    def _loop(self) -> Any:
        # A model file is slower to compile, so one loop serves it with tables and without.
        tables = any(isinstance(policy, TablePolicy) for policy in self.policies or ())
        variant = {
            "HAS_TABLES": tables or self.target.open_ended,
            "HAS_CLIP": self.target.clip is not None,
            "DISCOUNTED": self.target.gamma != 1,
            "INLINE_MODEL": True,
            "RANK": loop.fixed_rank,
        }
        examples = (
            self._policy_rows,
            self._tables,
            *self._setting,
            1.0,
            self._limits,
            np.zeros((1, 1)),
        )
        return specialise(loop.run_blocks, slots(self.model) | variant, *examples)

    def trial(self, count: int) -> Task:
        """So many single runs, which go round the policies or have a strategy each."""
        numbers = np.arange(count)
        which = numbers % len(self.policies) if self.policies else numbers
        keys = mix_array(numbers.astype(np.uint64))
        return Task(which, keys, np.zeros_like(numbers), np.ones_like(numbers))

    def before_sending(self) -> tuple[Sequence[Variable], Task]:
        """A cluster compiles the model itself, so each worker first repeats some runs."""
        return (), self.trial(_WORKERS_TRIAL)

    def __call__(self, task: Task) -> Played:
        if not task.keep:
            return Played(self._rows(task, self.target.gamma, self._limits).data)
        blocks, numbers = task.runs()
        singles = Task(task.which[blocks], task.keys[blocks], numbers, np.ones_like(numbers))
        runs = self._rows(singles, self.target.gamma, self._limits)
        return Played(summed(runs, task.counts).data, self._episodes(singles, runs, blocks))

    def repeat(self, which: np.ndarray, seeds: np.ndarray) -> Episodes:
        """The episodes with these seeds."""
        singles = Task(which, unmix_array(seeds), np.zeros_like(which), np.ones_like(which))
        return self._episodes(singles, self._rows(singles, self.target.gamma, self._limits), which)

    def _episodes(self, singles: Task, runs: Tally, names: np.ndarray) -> Episodes:
        """The loop gives one return, clamped and discounted. Any other takes another pass."""
        gamma, sign = self.target.gamma, signs(self.target.objectives)
        raw = self._rows(singles, gamma, self._no_limits) if runs.data[:, CLIPPED].any() else runs
        plain = raw if gamma == 1 else self._rows(singles, 1.0, self._no_limits)
        seeds = mix_array(singles.keys + singles.firsts.astype(np.uint64) * np.uint64(GOLDEN))
        steps = runs.data[:, STEPS].astype(np.int64)
        return Episodes(names, seeds, steps, raw.least * sign + 0.0, plain.least * sign + 0.0)

    def _rows(self, task: Task, gamma: float, limits: np.ndarray) -> Tally:
        if self.policies is None:
            blocks = np.zeros((len(task.which), _COLUMNS), np.uint64)
            blocks[:, loop.STRATEGY], blocks[:, loop.TICK] = strategy_keys(task.which), self._tick
        else:
            blocks = self._policy_rows[task.which]
        blocks[:, loop.KEY] = task.keys
        blocks[:, loop.FIRST], blocks[:, loop.COUNT] = task.firsts, task.counts
        out = Tally.empty(len(blocks), len(self.target.objectives))
        block, run, k, value = self._loop(
            blocks, self._tables, *self._setting, gamma, limits, out.data
        )
        if block >= 0:
            which, seed = int(task.which[block]), mix(int(task.keys[block]) + int(run) * GOLDEN)
            label = f"lss {which}" if self.policies is None else self.policies[which].label
            raise in_episode(bad_return(self.target.objectives[k], value), label, which, seed)
        return out
