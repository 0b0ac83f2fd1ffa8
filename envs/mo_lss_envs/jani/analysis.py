"""What can be said of terms without visiting states, by splitting the variables' ranges."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from mo_lss_envs.errors import ModelError
from mo_lss_envs.jani.terms import TRUE, ZERO, Span, Term, make, ordered, spans

Box = dict[int, Span]


def _halves(roots: list[Term], found: dict[Term, Span], box: Box) -> list[Box]:
    """`box` cut in two where that settles most comparisons that the roots still depend on."""
    votes: Counter[tuple[Term, int]] = Counter()
    unsettled = {term for term, (low, high) in found.items() if low != high}
    for term in ordered(roots, found.keys() - unsettled):
        if term.op == "var" and term.type is not float:
            votes[term, sum(found[term]) // 2] += 1
        elif term.op in ("==", "<", "<="):
            for side, (leaf, other) in enumerate((term.args, term.args[::-1])):
                if leaf.op == "var" and leaf.type is int and other not in unsettled:
                    cut = found[other][0] - (term.op == ("<", "<=")[side])
                    votes[leaf, min(cut, found[leaf][1] - 1)] += 2
    if not votes:
        return []
    (leaf, cut), _ = votes.most_common(1)[0]
    low, high = found[leaf]
    return [{**box, leaf.slot: (low, cut)}, {**box, leaf.slot: (cut + 1, high)}]


class Bounds:
    """Sound bounds on terms, as tight as a fixed amount of work makes them."""

    def __init__(self) -> None:
        self.work = 400_000

    def most(self, term: Term, given: Term = TRUE, effort: int = 20_000) -> Any:
        """No less than the term's greatest value where `given` holds; −∞ if it never does."""
        if term.constant or self.work <= 0:
            return term.high
        order = ordered([term, given])
        stop = max(self.work - effort, 0)
        queue: list[tuple[Any, int, Box, dict[Term, Span]]] = []
        boxes: list[Box] = [{}]
        while True:
            for box in boxes:
                self.work -= len(order)
                found = spans(order, box)
                if found[given][1]:
                    heapq.heappush(queue, (-found[term][1], self.work, box, found))
            if not queue:
                return -math.inf
            _, _, box, found = heapq.heappop(queue)
            boxes = _halves([term, given], found, box) if self.work > stop else []
            if not boxes:
                return found[term][1]

    def span(self, term: Term, given: Term = TRUE) -> Span:
        """A range that holds the term wherever `given` holds."""
        return -self.most(make("-", ZERO, term), given, 4000), self.most(term, given, 4000)


def solutions(condition: Term, box: Box) -> Iterator[tuple[Any, ...]]:
    """The values of all variables in `box`, in its order, that satisfy a condition on them."""
    order = ordered([condition])
    stack, work = [box], 1_000_000
    while stack:
        box = stack.pop()
        work -= len(order) + len(box)
        if work < 0:
            raise ModelError("the initial states are too hard to find; give initial values")
        found = spans(order, box)
        if found[condition][0]:
            yield from _points(list(box.values()))
        elif found[condition][1]:
            stack += reversed(_halves([condition], found, box))


def _points(ranges: list[Span]) -> Iterator[tuple[Any, ...]]:
    # itertools.product would first list each range, which can be vast.
    for number in itertools.count():
        point = []
        for low, high in ranges:
            number, offset = divmod(number, int(high - low) + 1)
            point.append(low + offset if offset else low)
        if number:
            return
        yield tuple(point)
