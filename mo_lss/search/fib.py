"""FIB, the fixed iteration budget: runs freed by discarded strategies go to the survivors."""

from __future__ import annotations

import numpy as np

from mo_lss.search.pool import Pool
from mo_lss.search.settings import Settings
from mo_lss.simulation.simulator import Simulator


def fib(simulator: Simulator, settings: Settings) -> np.ndarray:
    """The ids of the candidates."""
    m, n = settings.strategies, settings.runs
    pool, unspent = Pool(simulator, settings), 0
    pool.sample(m)
    for _ in range(settings.iterations):
        each, unspent = divmod(unspent + m * n, len(pool))
        pool.evaluate(each)
        pool.discard()
    return pool.ids
