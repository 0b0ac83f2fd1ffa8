"""Objectives that the user names, or builds from a reward and `info`."""

import pytest

from mo_lss import InputError
from mo_lss.targets.objectives import parse_objectives


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("speed, min:fuel", [("speed", "max", None), ("fuel", "min", None)]),
        (["a,b", "fuel:min"], [("a,b", "max", None), ("fuel", "min", None)]),
        ("return (gamma=0.9)", [("return (gamma=0.9)", "max", None)]),
        (
            "gain = reward,min:cost=info['a,b=c']",
            [("gain", "max", "reward"), ("cost", "min", "info['a,b=c']")],
        ),
    ],
)
def test_names_directions_and_sources_are_read(given, expected):
    assert list(parse_objectives(given)) == expected


@pytest.mark.parametrize("given", ["", "a,,b", "a,min:a", "a=", "=reward", "min:", [], [3], 3])
def test_text_that_names_no_objectives_is_refused(given):
    with pytest.raises(InputError):
        parse_objectives(given)
