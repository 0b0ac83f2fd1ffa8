"""Weights that show a vector to lie beyond every mixture of some points. All is maximised."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mo_lss.fronts.hulls import facets, hull_2d

#: From vectors (n, d) to non-negative weights (n, d) and the points' best score under each (n,).
#: A vector that no mixture matches scores more than that best; any other does not.
Separator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

#: Vectors times points that are handled at a time, which limits the memory.
_CELLS = 2**21
_ROUNDING = 1e-10


def separator(points: np.ndarray) -> Separator:
    """The `Separator` of finite points: by hull faces up to three objectives, by LPs beyond."""
    if points.shape[1] == 2:
        return _by_edges(points)
    find = _by_faces(points) if points.shape[1] <= 3 else _by_programs(points)

    def in_parts(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = max(1, _CELLS // len(points))
        parts = [find(vectors[at : at + step]) for at in range(0, len(vectors), step)]
        return np.vstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    return in_parts


def _by_edges(points: np.ndarray) -> Separator:
    chain = points[hull_2d(points)]
    normals = np.vstack([[0.0, 1.0], np.abs(np.diff(chain, axis=0))[:, ::-1], [1.0, 0.0]])
    normals /= normals.sum(axis=1, keepdims=True)
    best = (normals * np.vstack([chain, chain[-1]])).sum(axis=1)

    def find(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above = np.searchsorted(chain[:, 0], vectors[:, 0])
        return normals[above], best[above]

    return find


def _by_faces(points: np.ndarray) -> Separator:
    normals, spans = facets(points)
    best = np.array([(points[span] @ w).max() for w, span in zip(normals, spans, strict=True)])
    size = np.maximum(normals @ np.abs(points).max(axis=0), 1e-300)

    def find(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Along an objective that is 0 at every point, any lead rightly counts as infinite.
        with np.errstate(over="ignore"):
            worst = ((vectors @ normals.T - best) / size).argmax(axis=1)
        return normals[worst], best[worst]

    return find


def _by_programs(points: np.ndarray) -> Separator:
    scale = np.abs(points).max(axis=0)
    scale[scale == 0] = 1.0
    unit = points / scale

    def find(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = vectors / scale
        weights, unsettled = _simplex(unit, vectors)
        for row in unsettled:
            weights[row] = _highs(unit, vectors[row])
        return weights / scale, (weights @ unit.T).max(axis=1)

    return find


def _simplex(points: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For all vectors at once, maximise the margin t by which a mixture λ beats each.

    The program is λ·points − slack − t = vector with Σλ = 1. It has only d + 1 rows, so thousands
    of them pivot together in a few matrix products, a hundred times faster than a solver can be
    called for each. One stops as soon as its margin is not negative.

    Returns the dual weights, and the rows that did not finish, which degeneracy can cause.
    """
    n, d = vectors.shape
    columns = np.block([[points, np.ones((len(points), 1))], [-np.eye(d), np.zeros((d, 1))]])
    # The basis holds t first. It starts from one point, and the slack of all but the tightest row.
    first = (vectors @ points.T).argmax(axis=1)
    tightest = (points[first] - vectors).argmin(axis=1)
    basis = np.empty((n, d + 1, d + 1))
    basis[:, :, 0] = np.r_[-np.ones(d), 0.0]
    basis[:, :, 1:] = columns[len(points) :].T
    basis[np.arange(n), :, tightest + 1] = columns[first]
    inverse = np.linalg.inv(basis)
    sides = np.c_[vectors, np.ones(n)]
    weights, rows = np.zeros((n, d)), np.arange(n)
    for _ in range(20 * d):
        values = np.einsum("nij,nj->ni", inverse, sides[rows])
        going = values[:, 0] < -_ROUNDING
        rows, inverse, values = rows[going], inverse[going], values[going]
        gains = -inverse[:, 0] @ columns.T
        entering = gains.argmax(axis=1)
        going = gains[np.arange(len(rows)), entering] > _ROUNDING
        weights[rows[~going]] = np.maximum(-inverse[~going, 0, :d], 0)
        rows, inverse, values = rows[going], inverse[going], values[going]
        if len(rows) == 0:
            break
        each = np.arange(len(rows))
        change = np.einsum("nij,nj->ni", inverse, columns[entering[going]])
        room = np.where(change > 1e-9, np.maximum(values, 0) / np.maximum(change, 1e-9), np.inf)
        leaving = room[:, 1:].argmin(axis=1) + 1
        pivot = inverse[each, leaving] / change[each, leaving, None]
        inverse -= change[:, :, None] * pivot[:, None, :]
        inverse[each, leaving] = pivot
    return weights, rows


def _highs(points: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The weights under which `vector` leads the best of the points by most."""
    from scipy.optimize import linprog

    solution = linprog(
        np.r_[-vector, 1.0],
        A_ub=np.c_[points, -np.ones(len(points))],
        b_ub=np.zeros(len(points)),
        A_eq=[np.r_[np.ones(len(vector)), 0.0]],
        b_eq=[1.0],
        bounds=[(0, None)] * len(vector) + [(None, None)],
    )
    return np.maximum(solution.x[:-1], 0)
