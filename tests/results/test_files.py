import csv
import dataclasses
import json
import math
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from toy_problems import SMALL, gamble, numbers

import mo_lss

STORED = Path(__file__).parents[1] / "format_1"


@pytest.fixture(scope="module")
def result():
    return mo_lss.run("example", seed=1, **SMALL)


def test_a_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "r.json")
    assert mo_lss.load(tmp_path / "r.json") == result


def test_an_open_side_is_null_in_strict_json(tmp_path):
    result = mo_lss.run(gamble([0.5], bounded=False), **SMALL)
    result.save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert (
        stored["points"][0]["pessimistic"][1] is None and mo_lss.load(tmp_path / "r.json") == result
    )


@pytest.mark.parametrize("name", ["lss.json", "tables.json", "gymnasium.json"])
def test_files_of_format_1_keep_their_meaning(name):
    assert mo_lss.verify(STORED / name, workers=1)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    (tmp_path / "saved").write_bytes((STORED / "lss.checkpoint").read_bytes())
    options = {"strategies": 20, "iterations": 2, "seed": 1, "checkpoint": tmp_path / "saved"}
    resumed = mo_lss.run("deep_sea_probabilistic.5-100", **options)
    assert [row[:3] for row in numbers(resumed)] == [
        row[:3] for row in numbers(mo_lss.load(STORED / "lss.json"))
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_save_it_again(result, tmp_path, encoding):
    path = tmp_path / "r.json"
    result.save(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert mo_lss.load(path) == result


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:300], "cut short"),
        (lambda text: "", "empty"),
        (lambda text: '{"cells": []}', "not a mo-lss result"),
        (lambda text: text.replace('"format": 1', '"format": 4'), "newer"),
        (lambda text: text.replace('"alpha": 0.1', '"alpha": NaN'), "NaN"),
        (lambda text: text.replace('"mean": [', '"mean": [1, '), "'mean' has 3 values"),
        (lambda text: "[" * 100_000, "nested deeper"),
    ],
)
def test_a_bad_file_is_refused_by_its_cause(result, tmp_path, spoil, cause):
    path = tmp_path / "r.json"
    result.save(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(mo_lss.ResultFileError, match=cause):
        mo_lss.load(path)


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


@settings(
    derandomize=True, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck)
)
@given(
    st.data(), st.sampled_from([None, True, -1, 1e300, 10**400, "x", [], {}, [[1]], {"kind": 1}])
)
def test_any_changed_value_gives_a_result_or_a_clear_error(tmp_path, data, value):
    document = parent = json.loads((STORED / "tables.json").read_text())
    *path, last = data.draw(st.sampled_from(list(places(document))))
    for key in path:
        parent = parent[key]
    parent[last] = value
    (tmp_path / "r.json").write_text(json.dumps(document))
    try:
        loaded = mo_lss.load(tmp_path / "r.json")
        assert "guarantee" in str(loaded) and mo_lss.leaderboard(loaded)
        mo_lss.verify(loaded, runs=10, workers=1)
    except mo_lss.InputError as error:
        assert "\n" not in str(error)


def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("precious")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(mo_lss.InputError, match="No space"):
        result.save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_csv_has_the_front_with_its_boxes_and_text_stays_text(result, tmp_path):
    first = dataclasses.replace(result.points[0], label='=cmd|"x",\n1')
    dataclasses.replace(result, points=(first, *result.points[1:])).save(tmp_path / "r.CSV")
    rows = list(csv.DictReader((tmp_path / "r.CSV").read_text().splitlines()))
    assert rows[0]["policy"] == '\'=cmd|"x", 1'
    for corner in ("mean", "pessimistic", "optimistic"):
        expected = [getattr(point, corner)[1] for point in result.points]
        assert [float(row[f"effort_{corner}"]) for row in rows] == expected


def test_a_table_never_replaces_a_result_file(result, tmp_path):
    (tmp_path / "r.csv").write_bytes((STORED / "lss.json").read_bytes())
    with pytest.raises(mo_lss.InputError, match="is a result file"):
        result.save(tmp_path / "r.csv")
    assert mo_lss.load(tmp_path / "r.csv").points


def test_only_what_the_first_release_would_misread_gets_format_2(result, tmp_path):
    def changed(**fields):
        return dataclasses.replace(
            result, points=(dataclasses.replace(result.points[0], **fields),)
        )

    endless = changed(**dict.fromkeys(("mean", "pessimistic", "optimistic"), (0.5, math.inf)))
    clipped = changed(clipped=0.01, clipped_bound=0.02)
    clipped = dataclasses.replace(clipped, target=result.target | {"clip": [[0, 1], [None, 90]]})
    for example, number in ((result, 1), (endless, 2), (clipped, 2)):
        example.save(tmp_path / "r.json")
        stored = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
        assert stored["format"] == number and mo_lss.load(tmp_path / "r.json") == example
    assert "1% (at most 2%)" in str(clipped) and "effort to [-∞, 90]" in str(clipped)


def test_the_printed_hypervolume_names_its_reference_point():
    printed = str(mo_lss.run("example", reference_point=[0.01, 500], **SMALL))
    assert "from the reference point (0.01, 500)" in printed


def test_files_of_format_2_keep_their_meaning(tmp_path):
    folder = STORED.with_name("format_2")
    stored = mo_lss.load(folder / "clipped.json")
    assert stored.query.verdict == "achievable" and any(point.clipped for point in stored.points)
    assert mo_lss.verify(stored, workers=1)
    (tmp_path / "saved").write_bytes((folder / "clipped.checkpoint").read_bytes())
    options = {"strategies": 20, "iterations": 2, "seed": 1, "checkpoint": tmp_path / "saved"}
    clip = [(None, 2000), (None, 8)]
    resumed = mo_lss.run("deep_sea_probabilistic.5-100", clip=clip, require="fuel<=4", **options)
    assert [row[:3] for row in numbers(resumed)] == [row[:3] for row in numbers(stored)]
    assert (tmp_path / "saved").read_bytes() == (folder / "clipped.checkpoint").read_bytes()
