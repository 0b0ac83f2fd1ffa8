"""The tables over all targets: aggregates of the scores, and mean ranks."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from itertools import combinations

from mo_lss.reports.aggregates import Aggregate, Grid, improvement
from mo_lss.reports.digits import Scale, counted
from mo_lss.reports.evidence import CONFIDENCE
from mo_lss.reports.ranks import League
from mo_lss.reports.standings import Board
from mo_lss.reports.tables import UNDEFINED, Cell, Column, Numbers, Table, notation, whole
from mo_lss.reports.target_tables import setting_text
from mo_lss.statistics.aggregates import RESAMPLES

#: Three decimals, and no power of ten.
_SHARES = Scale(0, 3)
#: The best methods of a league, whose chances of improvement are given.
_RIVALS = 8
_OVER_SEEDS = f"{CONFIDENCE:.0%} over seeds"
_BOOTSTRAP = (
    f"{_OVER_SEEDS}: a stratified bootstrap interval ({RESAMPLES:,} resamples) of the estimate, "
    f"which shows the noise of training. It holds for each row alone, and is too narrow with fewer "
    f"than about five seeds."
)


def aggregate_cells(found: Aggregate) -> list[Cell]:
    """The estimate with the range that the certified ends leave, then its interval over seeds."""
    plain, certified = found.plain, found.certified

    def own_numbers() -> Numbers:
        corners = found.corners
        numbers = {"": corners and corners.low, "optimistic": corners and corners.high}
        return numbers | {"estimate": plain.low}

    def interval_numbers() -> Numbers:
        low, high = (found.corners and found.corners.interval) or (None, None)
        return {"": low, "high": high}

    detail = ""
    if certified is not None and certified.low < certified.high:
        detail = _SHARES.between(certified.low, certified.high)
    own = Cell(_SHARES.text(plain.low), plain.low, detail=detail, numbers=own_numbers)
    if plain.interval is None:
        return [own, Cell(UNDEFINED)]
    text = _SHARES.between(*plain.interval)
    return [own, Cell(text, plain.interval[0], numbers=interval_numbers)]


def _with_aggregates(table: Table) -> Table:
    """The table with the key to its last column, over seeds, or without that column if empty."""
    if any(row[-1].value is not None for row in table.rows):
        return dataclasses.replace(table, key=[*table.key, _BOOTSTRAP])
    return dataclasses.replace(
        table,
        columns=table.columns[:-1],
        rows=[row[:-1] for row in table.rows],
        notes=[*table.notes, "With one seed on each target, the noise of training is unknown."],
    )


def iqm_table(grid: Grid, names: dict[Board, str]) -> Table:
    """Each method's interquartile mean of the normalised hypervolume."""
    rows = [[Cell(method.marked), *aggregate_cells(x)] for method, x in grid.means.items()]
    columns = [Column("method", False), Column("IQM", True, 1), Column(_OVER_SEEDS, True, 1)]
    caption = "The mean of the middle half of the normalised hypervolumes of all seeds."
    notes = ["; ".join(f"{names[b]}: {setting_text(b)}" for b in grid.boards) + "."]
    if grid.missing:
        lacking = "; ".join(method.marked for method in grid.missing)
        notes.append(f"Left out, as they lack one of these targets: {lacking}.")
    title = f"Interquartile mean over {counted(len(grid.boards), 'target')}"
    key = notation([row[:2] for row in rows])
    return _with_aggregates(Table("iqm", title, caption, columns, rows, notes, key, grid))


def improvement_table(boards: Sequence[Board], leagues: Sequence[League]) -> list[Table]:
    """The probability of improvement for each pair of methods that met, if any did."""
    rows = []
    for league in leagues:
        for one, other in combinations([entry.method for entry in league.entries[:_RIVALS]], 2):
            if found := improvement(boards, one, other):
                labels = Cell(one.marked), Cell(other.marked)
                rows.append([*labels, whole(found[0]), *aggregate_cells(found[1])])
    columns = [Column("method", False), Column("rival", False), Column("targets")]
    columns += [Column("probability"), Column(_OVER_SEEDS)]
    caption = "The chance that a seed of the method scores better than one of the rival."
    notes = [
        "The target is drawn from those that both have, and a tie counts as half. The range in "
        "parentheses runs from losing to winning every comparison that the certified ends leave "
        "open."
    ]
    if any(len(league.entries) > _RIVALS for league in leagues):
        notes.append(f"Only the {_RIVALS} methods with the best mean ranks are compared.")
    table = Table("improvement", "Probability of improvement", caption, columns, rows, notes)
    return [_with_aggregates(table)] if rows else []


def ranks_table(league: League) -> Table:
    """Mean ranks over the targets on which methods met."""

    def rank(value: float | None) -> Cell:
        return Cell(UNDEFINED if value is None else f"{value:.2f}", value)

    columns = [
        Column("method", False),
        Column("mean rank", True, -1),
        Column("at best", True, -1),
        Column("at worst", True, -1),
        Column("by convex ε₁", True, -1),
        Column("first places", True, 1),
        Column("unbeaten", True, 1),
        Column("targets"),
        Column("by estimates", True, -1),
    ]
    rows = [
        [
            Cell(entry.method.marked),
            *map(rank, (entry.rank, entry.best, entry.worst, entry.epsilon_rank)),
            *map(whole, (entry.firsts, entry.unbeaten, entry.targets)),
            rank(entry.plain_rank),
        ]
        for entry in league.entries
    ]
    caption = "Mean ranks of the certified methods."
    note = (
        "The mean rank and first places go by the scores of the pessimistic corners. A method has "
        "its rank at best if it wins every comparison that the evidence leaves open, and at worst "
        "if it loses them. Unbeaten counts the targets where none is shown to be better."
    )
    title = f"Ranks over {counted(league.targets, 'target')}"
    return Table("ranks", title, caption, columns, rows, [note, *league.notes])
