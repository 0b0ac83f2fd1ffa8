"""What can be said of terms without visiting states, by splitting the variables' ranges."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

from mo_lss_envs.errors import ModelError
from mo_lss_envs.jani.terms import FALSE, TRUE, ZERO, Span, Term, make, narrowed, ordered

Box = dict[int, Span]


def _halves(order: list[Term]) -> list[Box]:
    """The range of the variable that is compared most often, cut at the middle comparison."""
    cuts: dict[Term, list[int]] = {}
    for term in order:
        if term.op == "var" and term.type is not float:
            cuts.setdefault(term, [])
        elif term.op in ("==", "<", "<="):
            for side, (leaf, other) in enumerate((term.args, term.args[::-1])):
                if leaf.op == "var" and leaf.type is int and other.constant:
                    cut = min(other.low - (term.op == ("<", "<=")[side]), leaf.high - 1)
                    cuts[leaf] += [cut] * (3 if term.op == "==" else 1)
    if not cuts:
        return []
    leaf = max(cuts, key=lambda each: (len(cuts[each]), each.low - each.high))
    places = sorted(cuts[leaf]) or [(leaf.low + leaf.high) // 2]
    cut = places[len(places) // 2]
    return [{leaf.slot: (leaf.low, cut)}, {leaf.slot: (cut + 1, leaf.high)}]


class Bounds:
    """Sound bounds on terms, as tight as a fixed amount of work makes them."""

    def __init__(self) -> None:
        self.work = 200_000

    def most(self, term: Term, given: Term = TRUE, effort: int = 40_000) -> Any:
        """No less than the term's greatest value where `given` holds; −∞ if it never does."""
        stop = max(self.work - effort, 0)
        ticket = itertools.count(1)
        queue = [(-term.high, 0, term, given)]
        while queue:
            _, _, term, given = heapq.heappop(queue)
            if self.work <= stop or (term.constant and given is TRUE):
                return term.high
            order = ordered([term, given])
            if not (halves := _halves(order)):
                return term.high
            for box in halves:
                self.work -= len(order)
                found = narrowed(order, box)
                if found[given] is not FALSE:
                    entry = (-found[term].high, -next(ticket), found[term], found[given])
                    heapq.heappush(queue, entry)
        return -math.inf

    def span(self, term: Term, given: Term = TRUE) -> Span:
        """A range that holds the term wherever `given` holds."""
        if term.constant:
            return term.low, term.high
        return -self.most(make("-", ZERO, term), given, 4000), self.most(term, given, 4000)


def solutions(condition: Term, box: Box) -> Iterator[tuple[Any, ...]]:
    """The values of all variables in `box`, in its order, that satisfy a condition on them."""
    stack, work = [(condition, box)], 500_000
    while stack:
        condition, box = stack.pop()
        order = ordered([condition])
        work -= len(order) + len(box) // 10
        if work < 0:
            raise ModelError("the initial states are too hard to find; give initial values")
        condition = narrowed(order, box)[condition]
        if condition is TRUE:
            yield from _points(list(box.values()))
        elif condition is not FALSE:
            stack += [(condition, box | half) for half in _halves(ordered([condition]))]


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
