import copy
import json
import sys

import pytest
from reports.made import table, worth

from mo_lss.errors import InputError
from mo_lss.reports.leaderboards import leaderboard

RESULTS = [worth(20, "=a", width=1), worth(1, "b")]


@pytest.mark.parametrize("format", ["md", "csv", "tex", "html"])
def test_a_leaderboard_is_a_string_with_a_frame_and_a_display(format):
    board = leaderboard(RESULTS, format=format)
    assert isinstance(board, str) and json.loads(json.dumps(board)) == board
    assert type(copy.deepcopy(board)) is str
    frame = board.to_frame()
    assert list(frame.columns) == list(table(RESULTS)[0])
    assert frame.set_index("method")["hypervolume_estimate"].to_dict() == {"=a": 30.75, "b": 1}
    assert '<td class="t">=a</td>' in board._repr_html_()


def test_only_the_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    board = leaderboard(RESULTS)
    with pytest.raises(InputError, match="needs pandas"):
        board.to_frame()
