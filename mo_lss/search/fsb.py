"""FSB, the fixed strategy budget: runs freed by discarded strategies go to new ones."""

from __future__ import annotations

import numpy as np

from mo_lss.search.pool import Pool
from mo_lss.search.settings import Settings
from mo_lss.simulation.simulator import Simulator


def fsb(simulator: Simulator, settings: Settings) -> np.ndarray:
    """The ids of the candidates, each of which has had I·n runs."""
    m, n = settings.strategies, settings.runs
    pool, unspent = Pool(simulator, settings), 0
    for i in range(1, settings.iterations + 1):
        survivors = len(pool)
        unspent += m * n - survivors * n
        newcomers = max(unspent, 0) // (i * n)
        unspent -= newcomers * i * n
        pool.sample(newcomers)
        pool.evaluate(np.repeat([n, i * n], [survivors, newcomers]))
        pool.discard()
    return pool.ids
