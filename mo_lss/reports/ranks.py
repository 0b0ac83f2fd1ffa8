"""Ranks over targets that stay fair when methods were not all run on the same targets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from statistics import fmean

from mo_lss.reports.methods import Method, settings
from mo_lss.reports.standings import Board, loss


@dataclass(frozen=True)
class Overall:
    """One method over all targets.

    Attributes:
        method: Which.
        targets: On how many it met another method.
        rank: Its mean rank by each board's own order.
        epsilon_rank: Its mean rank by convex ε₁, where that is defined.
        firsts: On how many targets none of the methods that it met did better.
    """

    method: Method
    targets: int
    rank: float
    epsilon_rank: float | None
    firsts: int


@dataclass(frozen=True)
class League:
    """Methods that met on some target, directly or through others, best first."""

    entries: list[Overall]
    targets: int
    notes: list[str]


def mean_ranks(contests: Sequence[dict[Method, float]], size: int) -> dict[Method, float]:
    """Ranks among `size` methods from their merits, of which each contest holds some.

    A method is compared with each rival only on the targets that both have. Its rank is 1 plus its
    mean share of losses times the number of rivals. If none misses a target, that is the mean rank.
    """
    losses: dict[Method, dict[Method, list[float]]] = defaultdict(lambda: defaultdict(list))
    for merits in contests:
        for (method, mine), (rival, theirs) in permutations(merits.items(), 2):
            losses[method][rival].append(loss(mine, theirs))
    return {m: 1 + (size - 1) * fmean(map(fmean, met.values())) for m, met in losses.items()}


def _varying(method: Method, boards: Sequence[Board]) -> list[str]:
    found = [settings(row.results[0]) for b in boards for row in b.rows if row.method == method]
    keys = set().union(*found) - {"bounds", "memory"}  # Their defaults are each target's own.
    return sorted(key for key in keys if len({x.get(key) for x in found}) > 1)


def _league(members: set[Method], boards: Sequence[Board]) -> League:
    fields = [[row for row in board.rows if row.competes] for board in boards]
    merits = [
        {row.method: row.merit(board.ranked_by) for row in rows}
        for board, rows in zip(boards, fields, strict=True)
    ]
    score = "convex_epsilon_1"
    by_epsilon = [{r.method: r.merit(score) for r in rows if r.scores[score]} for rows in fields]
    ranks, epsilon_ranks = mean_ranks(merits, len(members)), mean_ranks(by_epsilon, len(members))
    entries, varying = [], defaultdict(list)
    for method in sorted(members, key=lambda method: (ranks[method], method)):
        entered = [contest for contest in merits if method in contest]
        firsts = sum(loss(contest[method], max(contest.values())) < 1 for contest in entered)
        entries.append(
            Overall(method, len(entered), ranks[method], epsilon_ranks.get(method), firsts)
        )
        if keys := _varying(method, boards):
            varying[", ".join(keys)].append(method.label)
    notes = [f"Settings differ between targets ({k}): {'; '.join(x)}." for k, x in varying.items()]
    if any(entry.targets < len(boards) for entry in entries):
        notes.append("Some methods miss targets: each pair is compared on the targets it shares.")
    return League(entries, len(boards), notes)


def leagues(boards: Sequence[Board]) -> list[League]:
    """The overall ranks of the certified methods. Those that never met are ranked apart."""
    fields = [{row.method for row in board.rows if row.competes} for board in boards]
    contested = [
        (board, field) for board, field in zip(boards, fields, strict=True) if len(field) > 1
    ]
    joined: list[set[Method]] = []
    for _, field in contested:
        touched = [members for members in joined if members & field]
        joined = [members for members in joined if not members & field] + [field.union(*touched)]
    return [
        _league(members, [b for b, field in contested if field & members]) for members in joined
    ]
