"""Recorded episodes in each form that is read, and the faults that name their line."""

import json

import numpy as np
import pytest

from mo_lss.errors import InputError
from mo_lss.readers.episodes import delimited, read_episodes, tables

NAMES = ["gain", "cost"]
RETURNS = [[1.5, 2.0], [2.25, 3.0], [-1.0, 4.0], [0.125, 5.0]]
CSV = "policy,seed,gain,cost\na,1,1.5,2\na,2,2.25,3\nb,3,-1,4\nb,4,0.125,5\n"
RECORDS = [
    {"policy": label, "seed": seed, "returns": returns}
    for label, seed, returns in zip("aabb", range(1, 5), RETURNS, strict=True)
]
COLUMNS = {key: [record[key] for record in RECORDS] for key in RECORDS[0]}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "runs").write_text(text, encoding)
        return read_episodes(tmp_path / "runs", NAMES)

    return read


def assert_is_the_sample(recording):
    assert [recording.labels[k] for k in recording.policy] == list("aabb")
    assert recording.returns.tolist() == RETURNS
    assert recording.seed.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace(",", "\t"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " , ").replace("\n", "\r\n\r\n"),
        CSV.replace("gain,cost", "return_0,return_1"),
        CSV.replace("policy,seed,gain,cost", "# Policy,Seed,Gain,Cost"),
        CSV.replace("b,3", "policy,seed,gain,cost\nb,3").replace("a,", '"a",'),
        CSV.replace("b,3", "# 2 more, on the next day\nb,3") + "# 4 episodes\n",
        "Runs of 3 May\n\n" + CSV + "Exported by the lab\n",
        "cost,gain,seed,policy\n2,1.5,1.0,a\n3,2.25,2.0,a\n4,−1,3.0,b\n5,0.125,4.0,b",
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=1),
        json.dumps(COLUMNS),
    ],
)
def test_texts(read, text):
    assert_is_the_sample(read(text))


def test_utf_16(read):
    assert_is_the_sample(read(CSV, "utf-16"))


def test_data_in_python_and_npz(tmp_path):
    cube = {
        "returns": np.reshape(RETURNS, (2, 2, 2)),
        "policy": ["a", "b"],
        "seed": [[1, 2], [3, 4]],
    }
    for data in (COLUMNS, cube):
        assert_is_the_sample(read_episodes(data, NAMES))
        np.savez(tmp_path / "runs.npz", gamma=0.9, **data)
        assert_is_the_sample(read_episodes(tmp_path / "runs.npz", NAMES))
    assert_is_the_sample(read_episodes(RECORDS, NAMES))
    assert read_episodes(cube["returns"], NAMES).labels == ["0", "1"]
    uneven = read_episodes({"a": RETURNS[:1], "b": RETURNS[1:]}, NAMES)
    assert (uneven.labels, uneven.policy.tolist()) == (["a", "b"], [0, 1, 1, 1])


def test_data_frames():
    frame = pytest.importorskip("pandas").DataFrame(RECORDS)
    assert_is_the_sample(read_episodes(frame, NAMES))
    frame[NAMES] = RETURNS
    assert_is_the_sample(read_episodes(frame.drop(columns="returns").set_index("policy"), NAMES))


def test_weights_tell_policies_apart(read):
    recording = read("w_cost,w_gain,gain,cost\n0,1,5,5\n1,0,1,1\n0,1,6,6\n")
    assert recording.weights.tolist() == [[1, 0], [0, 1]]
    assert recording.policy.tolist() == [0, 1, 0]
    recording = read("policy,w0,w1,gain,cost\nnet,1,0,5,5\nnet,0.5,0.5,1,1\n")
    assert recording.labels == ["net w=(1, 0)", "net w=(0.5, 0.5)"]


def test_seeds_keep_all_their_bits(read):
    assert read(f"seed,gain,cost\n{2**64 - 1},1,1\n{2**64 - 2},1,1").seed.tolist()[1] == 2**64 - 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("-1", "nan"), "line 4: gain is 'nan'"),
        (CSV.replace("-1", "-inf"), "line 4: gain is '-inf'"),
        (CSV.replace("-1", ""), "line 4: gain is missing"),
        (CSV.replace("-1,", ""), "line 4: 'b,3,4' has 3 cells"),
        (CSV.replace("2.25", "2,25"), "line 3: .* has 5 cells"),
        ("policy,r0,r1\na,,\na,1,2\na,2,2", "line 2|no column"),
        (CSV.replace("-1", "-1e300"), "line 4: gain is past the limit"),
        (CSV + "b", "line 6: 'b' has 1 cells"),
        (CSV + "Mean,,0.7,3.5", "line 6: 'Mean' marks a summary"),
        (CSV.replace("b,3", "#b,3"), "line 4: .* no episode may be left out"),
        (CSV.replace("b,4", "#b,4"), "line 5: .* no episode may be left out"),
        ("gain,cost,policy\n1,2,a\n# nan,3,a\n2,2,a", "line 3: .* no episode may be left out"),
        (CSV.replace("b,4", ",4"), "line 5: the policy is missing"),
        (CSV.replace("b,4", "B,4"), "line 5: .* only in case"),
        (CSV.replace("b,4", "b,x"), "line 5: seed is 'x'"),
        (CSV.replace("seed", "checkpoint"), "line 3: checkpoint changes within"),
        (CSV.replace("policy", "who"), "'who' may tell policies apart"),
        (CSV.replace("cost", "time"), "no column is called 'cost'"),
        (CSV.replace("seed", "cost"), "both called 'cost'"),
        (CSV.partition("\n")[2], "needs a header"),
        (CSV.partition("\n")[0], "no episodes"),
        ("policy;gain;cost\na;1.250;2\n", "line 2: '1.250' may have decimals or thousands"),
        ('{"returns": [1, 2]}\n\n{"returns": [NaN, 2]}', r"line 3: returns\[0\] is 'nan'"),
        ('{"returns": [1, 2]}\n{"returns": [1]}', "line 2: returns needs 2 values"),
        ('{"returns": [1, 2]}\n{"returns": ["1", 2]}', "line 2: .* not a finite number"),
        ('{"returns": [1, 2]}\n{"returns": [1, ', "line 2: .* not valid JSON"),
        ('{"seed": 1, "returns": [1, 2, 3]}', "but the objectives are gain, cost"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_fault_far_down_names_its_line(read, monkeypatch):
    monkeypatch.setattr(delimited, "_STRETCH", 100)
    lines = ["gain,cost", *(f"{k},1" for k in range(1000))]
    lines[450] = ""
    assert read("\n".join(lines)).returns[:, 0].tolist() == [k for k in range(1000) if k != 449]
    lines[876] = "nan,1"
    with pytest.raises(InputError, match="line 877: gain"):
        read("\n".join(lines))


def test_arrays_that_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"for one policy, give \[returns\]"):
        read_episodes(np.ones((5, 2)), NAMES)
    with pytest.raises(InputError, match=r"returns\[1\]\[0\]: "):
        read_episodes([[[1, 2]], [[np.nan, 2]]], NAMES)
    np.savez(tmp_path / "runs.npz", policy=np.array(["a"], dtype=object), returns=[[1, 2]])
    with pytest.raises(InputError, match="never loaded"):
        read_episodes(tmp_path / "runs.npz", NAMES)


def test_too_many_rows_are_refused_before_they_are_parsed(read):
    with pytest.raises(InputError, match="more than 2,000,000 episodes"):
        read("gain,cost\n" + "x\n" * (tables.MAX_ROWS + 1000))
