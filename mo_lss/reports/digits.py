"""Numbers as text, with no more digits than their uncertainty supports."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from statistics import median
from typing import NamedTuple

#: Numbers outside this range get an exponent.
_PLAIN = 1e-4, 1e7
#: A column whose largest number is outside this range gets a power of ten.
_UNSCALED = 1e-2, 1e4
#: The significant digits of a column's largest number.
_FEWEST_DIGITS = 3
_MOST_DIGITS = 4
SUPERSCRIPTS = dict(zip("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", strict=True))


def number(value: float, digits: int = 4) -> str:
    """A number with at least that many significant digits, and an exponent only if it is needed."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value + 0.0:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("-0", "-")
    return f"{value:.{max(0, digits - 1 - _magnitude(value))}f}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)) + 1e-9)


class Scale(NamedTuple):
    """How a column writes its numbers: as multiples of one power of ten, with the same decimals.

    >>> scale = Scale.of([5163211.0, 912345.0], [234567.0])
    >>> scale.unit, scale.text(5163211.0), scale.text(912345.0), scale.spread(234567.0)
    ('×10⁶', '5.16', '0.91', '0.23')
    """

    power: int
    decimals: int

    @classmethod
    def of(cls, values: Sequence[float], spreads: Sequence[float] = ()) -> Scale:
        """The scale at which a typical spread has two significant digits, within limits."""
        size = max((abs(x) for x in values if math.isfinite(x)), default=0) or 1.0
        size = float(f"{size:.{_MOST_DIGITS}g}")  # 0.99999 reads as 1.000
        power = 0 if _UNSCALED[0] <= size < _UNSCALED[1] else _magnitude(size)
        digits = _MOST_DIGITS
        if doubts := [x for x in spreads if 0 < x < math.inf]:
            wanted = _magnitude(size) - _magnitude(median(doubts)) + 2
            digits = min(max(wanted, _FEWEST_DIGITS), _MOST_DIGITS)
        return cls(power, max(0, digits - 1 - _magnitude(size) + power))

    @property
    def unit(self) -> str:
        """The power of ten for the heading, or nothing."""
        return "×10" + "".join(SUPERSCRIPTS[x] for x in str(self.power)) if self.power else ""

    def text(self, value: float, rounded: Callable[[Decimal], int] = round) -> str:
        """A number. Round a bound outwards, with `math.floor` or `math.ceil`."""
        if math.isinf(value):
            return number(value)
        units = Decimal(f"{value:.12g}").scaleb(self.decimals - self.power)
        if abs(units) >= _PLAIN[1]:  # a bound far from the estimates
            context = Context(2, ROUND_FLOOR if rounded is math.floor else ROUND_CEILING)
            return number(float(context.plus(units).scaleb(-self.decimals)), 2)
        return f"{Decimal(rounded(units)).scaleb(-self.decimals):f}"

    def spread(self, value: float) -> str:
        """What follows a ±. Only a spread of nothing reads as 0."""
        is_tiny = value < 10.0 ** (self.power - self.decimals)
        return self.text(value, math.ceil if is_tiny else round)

    def between(self, low: float, high: float) -> str:
        """An interval, rounded outwards."""
        return f"{self.text(low, math.floor)} to {self.text(high, math.ceil)}"


def count(value: float) -> str:
    """A large count in brief, such as 120k or 2.5M."""
    value = float(f"{value:.3g}")
    for unit, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= unit:
            return f"{value / unit:g}{letter}"
    return f"{value:g}"


def span(least: int, most: int) -> str:
    """`3–5`, or `3` if both are the same."""
    return str(least) if least == most else f"{least}–{most}"


def counted(amount: int, noun: str) -> str:
    """`1 seed`, or `3 seeds`."""
    return f"{amount} {noun}s" if amount > 1 else f"{amount} {noun}"


def percent(share: float, rounded: Callable[[float], int] = round) -> str:
    """A share in per cent, with the decimals that tell it from 0% and from 100%."""
    distance = min(share, 1 - share)
    scale = 10 ** min(max(-1 - _magnitude(distance), 0), 8) if distance > 0 else 1
    return f"{rounded(round(100 * share * scale, 6)) / scale:.10g}%"
