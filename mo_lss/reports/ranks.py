"""Ranks over targets that stay fair when methods were not all run on the same targets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mo_lss.reports.methods import Method, settings
from mo_lss.reports.standings import Board


@dataclass(frozen=True)
class Overall:
    """One method over all targets.

    Attributes:
        method: Which.
        targets: On how many it met another method.
        rank: Its mean rank by the scores of the pessimistic corners.
        best: Its mean rank if it wins every pair that is open.
        worst: Its mean rank if it loses them all.
        epsilon_rank: Its mean rank by convex ε₁, where that is defined.
        plain_rank: Its mean rank by the estimates.
        firsts: On how many targets no rival has a better pessimistic score.
        unbeaten: On how many targets no rival is shown to be better.
    """

    method: Method
    targets: int
    rank: float
    best: float
    worst: float
    epsilon_rank: float | None
    plain_rank: float
    firsts: int
    unbeaten: int


@dataclass(frozen=True)
class League:
    """Methods that met on some target, directly or through others, best first."""

    entries: list[Overall]
    targets: int
    notes: list[str]


def _mean_ranks(
    members: Sequence[Method], boards: Sequence[Board], losses: Callable[[Board], np.ndarray]
) -> list[float]:
    """Ranks from each board's matrix of losses, which holds NaN for a pair that is not compared.

    A method is compared with each rival only on the targets that both have. Its rank is 1 plus its
    mean share of losses times the number of rivals. If none misses a target, that is the mean rank.
    """
    place, size = {method: k for k, method in enumerate(members)}, len(members)
    lost, met = np.zeros((2, size, size))
    for board in boards:
        rows, matrix = [place[row.method] for row in board.field], losses(board)
        compared = ~np.isnan(matrix) & ~np.eye(len(rows), dtype=bool)
        lost[np.ix_(rows, rows)] += np.where(compared, matrix, 0)
        met[np.ix_(rows, rows)] += compared
    shares, rivals = (lost / np.maximum(met, 1)).sum(axis=1), (met > 0).sum(axis=1)
    return (1 + shares * (size - 1) / np.where(rivals, rivals, np.nan)).tolist()


def _epsilon_losses(board: Board) -> np.ndarray:
    defined = np.array([row.score("convex_epsilon_1") is not None for row in board.field])
    return np.where(np.outer(defined, defined), board.losses("convex_epsilon_1"), np.nan)


def _varying_settings(boards: Sequence[Board]) -> list[str]:
    used, varying = defaultdict(list), defaultdict(list)
    for row in (row for board in boards for row in board.field):
        used[row.method].append(settings(row.results[0]))
    for method, records in sorted(used.items()):
        # These two have a default for each target, so they differ even for one method.
        keys = set().union(*records) - {"bounds", "memory"}
        if differ := sorted(key for key in keys if len({x.get(key) for x in records}) > 1):
            varying[", ".join(differ)].append(method.label)
    return [f"Settings differ between targets ({k}): {'; '.join(x)}." for k, x in varying.items()]


def _league(members: Sequence[Method], boards: Sequence[Board]) -> League:
    rank = _mean_ranks(members, boards, lambda board: board.losses(board.ranked_by))
    best = _mean_ranks(members, boards, lambda board: 1.0 * board.wins.T)
    worst = _mean_ranks(members, boards, lambda board: 1.0 - board.wins)
    by_epsilon = _mean_ranks(members, boards, _epsilon_losses)
    plain = _mean_ranks(members, boards, lambda board: board.losses(board.ranked_by, "estimate"))
    outcomes = defaultdict(list)
    for board in boards:
        first = min(its.place for its in board.ranks.values())
        for method, its in board.ranks.items():
            outcomes[method].append((its.place == first, its.best == 1))
    entries = []
    for k, method in enumerate(members):
        firsts, unbeaten = map(sum, zip(*outcomes[method], strict=True))
        ranks = rank[k], best[k], worst[k], None if np.isnan(by_epsilon[k]) else by_epsilon[k]
        entries.append(Overall(method, len(outcomes[method]), *ranks, plain[k], firsts, unbeaten))
    notes = _varying_settings(boards)
    if any(entry.targets < len(boards) for entry in entries):
        notes.append("Some methods miss targets: each pair is compared on the targets it shares.")
    return League(sorted(entries, key=lambda entry: entry.plain_rank), len(boards), notes)


def leagues(boards: Sequence[Board]) -> list[League]:
    """The overall ranks of the certified methods. Those that never met are ranked apart."""
    contested = [(board, set(board.ranks)) for board in boards if len(board.field) > 1]
    joined: list[set[Method]] = []
    for _, field in contested:
        touched = [members for members in joined if members & field]
        joined = [members for members in joined if not members & field] + [field.union(*touched)]
    return [
        _league(sorted(members), [board for board, field in contested if field & members])
        for members in joined
    ]
