"""The trial runs by which a checkpoint of format 1 knows a user's environment.

They are played with the first release's seeds, so this module needs the simulation.
"""

from __future__ import annotations

import zlib
from contextlib import closing
from typing import Any

import numpy as np

from mo_lss.objects.generators import NUMPY, PYTHON, TORCH, global_generators, seed_one, undisturbed
from mo_lss.policies.hashing import GOLDEN, mix
from mo_lss.policies.lss import LSSPolicy
from mo_lss.search.pool import strategy_ids
from mo_lss.simulation.gymnasium.job import GymnasiumJob
from mo_lss.simulation.gymnasium.tallying import Runs
from mo_lss.simulation.tasks import EpisodeError, Stage, Task, phase_key
from mo_lss.statistics.tallies import CLIPPED
from mo_lss.targets.target import Target

_STRATEGIES = 16
_RUNS = 4


def _in_first_releases_order(job: GymnasiumJob) -> list[Any]:
    """That release met an environment's attributes from the last to the first."""
    generators = job.originals.generators(job.reused)
    attributes = list(vars(job.reused.given.unwrapped))

    def place(path: str) -> int:
        steps = path.replace("[", ".").split(".")
        return next((attributes.index(step) for step in steps if step in attributes), -1)

    held = [path for path in generators if path not in global_generators()]
    own = job.reused.given.unwrapped.np_random.bit_generator
    held = sorted((path for path in held if generators[path] is not own), key=place)[::-1]
    return [generators[name] for name in (PYTHON, NUMPY, *held, TORCH) if name in generators]


def first_releases_behaviour(target: Target) -> int:
    """The checksum of their tallies. Generators were seeded once for each strategy's runs."""
    prototype = LSSPolicy(0, target.action_space, goals=target.goals)
    ids, key, runs = strategy_ids(0, 0, _STRATEGIES), phase_key(0, Stage.PROBE, 0), Runs(target)
    is_declared = target.model is None and target.deterministic is not None
    with undisturbed(), closing(GymnasiumJob(target, prototype)) as job:
        generators, env = _in_first_releases_order(job), job.reused.env
        for which in ids.tolist():
            seed = mix(mix(key + which * GOLDEN))
            for position, generator in enumerate(generators, start=1):
                seed_one(generator, mix(seed + position * GOLDEN))
            for run in range(_RUNS):
                draws = getattr(env, "draws", 0)
                try:
                    episode = job.play(env, which, None if run else seed)
                except EpisodeError:  # the environment takes no 64-bit seed
                    episode = job.play(env, which, seed >> 33)
                runs.add(episode, 0, env)
                is_exact = is_declared or (target.model is not None and env.draws == draws)
                if is_exact:
                    break
            runs.end_block(random=not is_exact)
        rows = runs.played(Task(ids, ids, ids, ids), job.label).rows  # it reads only `which`
    return zlib.crc32(np.delete(rows, CLIPPED, axis=1).tobytes())
