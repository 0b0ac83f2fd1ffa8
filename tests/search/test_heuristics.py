import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mo_lss.search.heuristics import HEURISTICS, select


def plain(rule, means, radii):
    """The definitions, with every other strategy as a witness."""

    def beats(w, s):
        margins = [
            {"simple": 0, "fe": min(e, f), "ffe": e, "ffw": f, "ffeo": max(e, f), "cf": e + f}[rule]
            for e, f in zip(radii[s], radii[w], strict=True)
        ]
        return all(x + m <= y for x, y, m in zip(means[s], means[w], margins, strict=True))

    return [not any(beats(w, s) for w in range(len(means)) if w != s) for s in range(len(means))]


PAIRS = st.tuples(st.integers(0, 9), st.integers(0, 9))


@pytest.mark.parametrize("rule", HEURISTICS)
@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.dictionaries(PAIRS, st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12)
)
def test_rules_follow_their_definitions(rule, strategies):
    means, radii = list(strategies), list(strategies.values())
    assert select(rule, np.array(means, float), np.array(radii, float)).tolist() == plain(
        rule, means, radii
    )


@pytest.mark.parametrize("rule", HEURISTICS)
def test_of_tied_strategies_exactly_one_survives(rule):
    means = np.array([[1.0, 2], [1, 2], [1, 2], [9, 0]])
    radii = np.array([[0.0, 0], [0, 0], [0, 0], [1, 1]])
    assert select(rule, means, radii).tolist() == [True, False, False, True]
