"""Gaffke's lower confidence bound on a mean. Negate everything for an upper bound.

The bound is the δ-quantile of floor·D₀ + Σ xₖDₖ, with D ~ Dirichlet(1, …, 1). It holds for
independent values whose number was fixed beforehand (Vlassis and Thomas, arXiv 2607.08415).

A quantile that is computed too high is a wrong certificate. So a candidate m is accepted only
if F(m) = P(floor·D₀ + Σ xₖDₖ ≤ m), with its numerical error added, is at most δ. Otherwise a
looser bound in closed form is given. The work is done on heights: the values' distances from the
floor in units of the largest, sorted, after a first height of 0 for the floor itself.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import binom

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

#: The exact recurrence costs n², so longer samples go to the contour integral.
_LONGEST_SHORT = 32
#: Taken off ln δ, once for rounding in F and once more so that a solved m passes the check.
_SLACK = 1e-8
#: The trapezoid rule's step, and its nodes along the contour.
_STEP = 1 / 12
_NODES = _STEP * np.arange(73)
#: The slope of a bent contour. Below 1, an integrand of normal shape still falls along it.
_BEND = 0.4
#: The saddlepoint approximation runs low, most of all near δ = 1/2. So it is aimed below ln δ,
#: by each of these in turn until a contour is found that suits the true quantile.
_SHIFTS = (0.3, 0.6, 0.1, 0.45, 0.8, 0.0)
#: With an error in F below this share of δ, no other contour is tried.
_SMALL_ERROR = 1e-4
#: Above this, the estimate of the error is itself not trusted.
_LARGEST_ERROR = 2e-3
#: The most that a term's logarithm may change in a step. The rule is deceived near 2π.
_FASTEST_CHANGE = 2.0


def lower_bounds(samples: Sequence[Floats], floors: Floats, log_deltas: Floats) -> Floats:
    """For each i, a bound on the mean of `samples[i]` that errs with probability at most δᵢ.

    No value may lie below its floor. An empty sample, or anything not finite, gives −inf.
    """
    bounds = np.full(len(samples), -np.inf)
    by_length = defaultdict(list)
    for index, sample in enumerate(samples):
        by_length[len(sample)].append(index)
    by_length.pop(0, None)
    # Overflow and 0/0 on the way are harmless: a candidate that they spoil fails its check.
    with np.errstate(all="ignore"):
        for length, indices in by_length.items():
            heights = np.zeros((len(indices), length + 1))
            for row, index in zip(heights, indices, strict=True):
                np.subtract(samples[index], floors[index], out=row[1:], dtype=np.float64)
            heights[:, 1:].sort()
            bounded = np.isfinite(heights[:, 1]) & np.isfinite(heights[:, -1])
            if np.any(bounded & (heights[:, 1] < 0)):
                raise ValueError("a sample holds a value below its floor")
            units = heights[:, -1].copy()
            heights /= units[:, None]
            targets = log_deltas[indices] - _SLACK
            if length <= _LONGEST_SHORT:
                quantiles = _short_quantiles(heights, targets)
            else:
                quantiles = np.zeros(len(indices))
                for position in np.flatnonzero(bounded & (units > 0)):
                    quantiles[position] = _long_quantile(heights[position], targets[position])
            rounded_down = np.nextafter(floors[indices] + units * quantiles, -np.inf)
            bounds[indices] = np.where(bounded, np.fmax(rounded_down, floors[indices]), -np.inf)
    return bounds


def _short_quantiles(heights: Floats, log_deltas: Floats) -> Floats:
    """The quantile for each row of `heights`, of shape (samples, n + 1), by Newton's method.

    F^(1/n) is concave (Brunn and Minkowski), so steps from below never pass the quantile. They
    start from the best of the bounds F(m) ≤ C(n, k)·mᵏ / (the product of the k largest heights).
    """
    n = heights.shape[1] - 1
    k = np.arange(1, n + 1)
    log_products = np.cumsum(np.log(heights[:, :0:-1]), axis=1)
    start = np.exp((log_deltas[:, None] + log_products - np.log(binom(n, k))) / k).max(axis=1)
    columns = np.ascontiguousarray(heights.T)
    m = start
    for _ in range(7):
        chance, density = _distribution(columns, m)
        shortfall = log_deltas - _SLACK - np.log(chance)
        m = m + n * chance / density * np.expm1(shortfall / n)
    chance, _ = _distribution(columns, m)
    verified = (chance >= np.finfo(float).tiny) & (np.log(chance) <= log_deltas)
    return np.where(verified, m, start)


def _distribution(heights: Floats, m: Floats) -> tuple[Floats, Floats]:
    """F(m) and F′(m) for each column of `heights`, by de Boor's recurrence for B-splines.

    F for a run of heights is a weighted mean of F without its last and F without its first,
    so nothing cancels, however close the heights are.
    """
    n = len(heights) - 1
    excess = np.maximum(m - heights, 0)
    chances = (excess > 0).astype(float)
    for width in range(1, n + 1):
        spans = heights[width:] - heights[:-width]
        differences = chances[:-1] - chances[1:]
        # Where a span is 0 so is the difference, and fmin turns 0/0 into 1.
        chances = chances[1:] + np.fmin(excess[:-width] / spans, 1) * differences
    return chances[0], n * differences[0]


class _Bins(NamedTuple):
    """Runs of sorted heights: how many, their mean, Σ deviation², and the largest deviation."""

    counts: Floats
    means: Floats
    squares: Floats
    radii: Floats


def _long_quantile(heights: Floats, log_delta: float) -> float:
    """The quantile for one long sample, by inverting a moment generating function.

    F(m) = P(Σ (hₖ − m)·Eₖ ≤ 0) for standard exponential Eₖ. Inversion in s, with z = m − 1/s,
    gives F(m) = ∮ (m − z)ⁿ / Π(hₖ − z) dz / 2πi around the heights below m. The costly product
    is free of m, so one contour, through the saddlepoint z = −gap, serves every m nearby.
    """
    solution, least_error, chernoff = 0.0, np.inf, 0.0
    for shift in _SHIFTS:
        gap, guess = _saddlepoint(heights, log_delta - shift)
        bins = _bin(heights, gap)
        # Chernoff's bound, F(m) ≤ Π (m + gap)/(hₖ + gap), needs no integral.
        log_product, remainder = _log_product(bins, np.array([-gap + 0j]))
        log_distance = (log_delta + log_product[0].real - remainder[0]) / len(heights)
        chernoff = max(chernoff, np.exp(log_distance) - gap)
        for z, dz in _contours(bins, gap, guess):
            m, error = _solve_on_contour(bins, z, dz, guess, log_delta)
            if error < _SMALL_ERROR:
                return max(m, chernoff)
            if error < least_error:
                solution, least_error = m, error
    return max(solution, chernoff)


def _contours(bins: _Bins, gap: float, guess: float) -> Iterator[tuple[Complexes, Complexes]]:
    """The nodes z and derivatives dz of hyperbolas in s through the saddlepoint, best first.

    A straight contour oscillates for long if a few heights lie far out. Bending it to the side
    that the skewness points to damps that.
    """
    pulls = 1 - (guess + gap) / (bins.means + gap)
    width = 1 / np.sqrt(1 + bins.counts @ pulls**2)
    side = np.sign(-1 - bins.counts @ pulls**3)
    for bend in (_BEND * side, 0.0, -_BEND * side):
        s = (1 + width * (1j * np.sinh(_NODES) + bend * (np.cosh(_NODES) - 1))) / (guess + gap)
        ds = width * (1j * np.cosh(_NODES) + bend * np.sinh(_NODES)) / (guess + gap)
        yield guess - 1 / s, ds / s**2


def _saddlepoint(heights: Floats, log_delta: float) -> tuple[float, float]:
    """The gap and the m at which the saddlepoint approximation to F(m) is δ.

    They only place the contour, so the means of runs, shorter towards both ends, will do.
    """
    size = len(heights)
    ranks = np.geomspace(1, size / 2, 100).astype(int)
    starts = np.unique(np.concatenate([[0], ranks, size - ranks]))
    counts = np.diff(starts, append=size).astype(float)
    means = np.add.reduceat(heights, starts) / counts
    log_gap = np.log(1e-10 * (counts @ means) / size)
    for halving in range(20):
        gap = np.exp(log_gap)
        inverses = 1 / (means + gap)
        distance = (size + 1) / (counts @ inverses)
        ratios = distance * inverses
        curvature = 1 + counts @ (1 - ratios) ** 2
        log_chance = counts @ np.log(ratios) - np.log(2 * np.pi * curvature) / 2
        log_gap += (-20 if log_chance > log_delta else 20) / 2**halving
    return gap, distance - gap


def _bin(heights: Floats, gap: float) -> _Bins:
    """Bins of equal width in ln(height + gap), so narrow that n·width³ is small."""
    width = 0.05 / np.cbrt(len(heights))
    edges = gap * np.expm1(np.arange(0, np.log1p(1 / gap), width))
    starts = np.unique(np.searchsorted(heights[:-1], edges))
    counts = np.diff(starts, append=len(heights))
    means = np.add.reduceat(heights, starts) / counts
    deviations = np.repeat(means, counts)
    deviations -= heights
    radii = np.maximum(np.abs(deviations[starts]), np.abs(deviations[starts + counts - 1]))
    squares = np.add.reduceat(np.square(deviations, out=deviations), starts)
    return _Bins(counts.astype(float), means, squares, radii)


def _log_product(bins: _Bins, z: Complexes) -> tuple[Complexes, Floats]:
    """Σ ln(hₖ − z) to second order about each bin's mean, and a bound on Taylor's remainder.

    The sample is never replaced by another: what binning loses is counted as error.
    """
    offsets = bins.means - z[:, None]
    distances = np.abs(offsets)
    logs = np.log(distances) @ bins.counts + 1j * (np.angle(offsets) @ bins.counts)
    second_order = (bins.squares / (offsets * offsets)).sum(axis=1) / 2
    nearest = np.maximum(distances - bins.radii, 0)
    remainder = (1 / (nearest * nearest * nearest)) @ (bins.squares * bins.radii) / 3
    return logs - second_order, remainder


def _solve_on_contour(
    bins: _Bins, z: Complexes, dz: Complexes, m: float, log_delta: float
) -> tuple[float, float]:
    """An m near the one given with F(m) + error ≤ δ, and error/δ; or (0, inf) if none is found.

    `z` is the contour's upper half. The error of binning is bounded. The rest is estimated,
    amply: the trapezoid rule's by the change on doubling the step, and the end's by a hundred
    times the last term. Two steps can agree by accident where the integrand turns faster than
    the nodes can follow, so such terms count as error in full.
    """
    n = bins.counts.sum() - 1
    log_product, remainders = _log_product(bins, z)
    log_weights = np.log(dz * _STEP / np.pi) - log_product - log_delta
    log_weights[0] -= np.log(2)
    solution = (0.0, np.inf)
    for _ in range(7):
        log_terms = n * np.log(m - z) + log_weights
        end = _first_trough(log_terms.real)
        terms = np.exp(log_terms[:end])
        sizes = np.abs(terms)
        chance = terms.imag.sum()
        error = abs(chance - 2 * terms.imag[::2].sum()) + 100 * sizes[-1]
        error += sizes[1:] @ (np.abs(np.diff(log_terms[:end])) > _FASTEST_CHANGE)
        error += sizes @ (np.expm1(remainders[:end]) + _SLACK)
        if error <= _LARGEST_ERROR * chance and 0 < chance + error <= 1:
            solution = (m, error)
        slope = n * (terms / (m - z[:end])).imag.sum() / chance
        m -= (np.log(chance + error) + _SLACK) / slope
    return solution


def _first_trough(log_sizes: Floats) -> int:
    """How many terms come before the sizes, having fallen, first rise again.

    A bent contour may climb again. From the trough it could go on straight, and keep falling.
    """
    falling = np.diff(log_sizes) < 0
    troughs = np.flatnonzero(falling[:-1] & ~falling[1:])
    return int(troughs[0]) + 2 if len(troughs) else len(log_sizes)
