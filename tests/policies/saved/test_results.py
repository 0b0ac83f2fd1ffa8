"""Results whose policies are files: certified, moved, replayed and verified."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from policies.saved.onnx_models import Counter, actions, linear, model, write

import mo_lss
from mo_lss.cli import main
from mo_lss.errors import InputError, ResultFileError

# isort: split
import onnx.numpy_helper

SEA = "deep-sea-treasure-v0"
COIN = """g (float[N, 2] x, float[N, 2] uniform_noise) => (int64[N] y)
          { y = ArgMax<axis = 1, keepdims = 0>(uniform_noise) }"""


def diver():
    """It always dives: to the treasure of 0.7, in one step."""
    proto = model("""g (float[N, 2] x) => (float[N, 4] y)
                     <float[2, 4] w = {0, 0, 0, 0, 0, 0, 0, 0}, float[4] b = {0, 1, 0, 0}>
                     { y = Gemm(x, w, b) }""")
    bias = proto.graph.initializer[1]
    bias.CopyFrom(onnx.numpy_helper.from_array(np.float32([0, 1, 0, 0]), "b"))
    return proto


@pytest.fixture
def moved(tmp_path, monkeypatch):
    """A result whose model has a data file, after both have moved to another folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "first" / "nets").mkdir(parents=True)
    (tmp_path / "first" / "out").mkdir()
    settings = {"save_as_external_data": True, "location": "a.data", "size_threshold": 0}
    onnx.save(diver(), "first/nets/a.onnx", **settings)
    assert main(["certify", SEA, "first/nets", "--out", "first/out/r.json", "--workers", "1"]) == 0
    shutil.move("first", "second")
    return tmp_path / "second"


def test_a_result_travels_with_its_files_and_verifies_without_torch(moved):
    [point] = mo_lss.load(moved / "out" / "r.json").points
    assert point.mean == pytest.approx((0.7, -1)) and point.policy(np.array([0, 0])) == 1
    mo_lss.load(moved / "out" / "r.json").save(moved / "copy.json")
    for name, path in (("out/r.json", "../nets/a.onnx"), ("copy.json", "nets/a.onnx")):
        assert json.loads((moved / name).read_text())["points"][0]["policy"]["path"] == path
    code = (
        "import sys, mo_lss; assert mo_lss.verify('second/copy.json', workers=1);"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.onnx", None, "a.onnx is missing"),
        ("a.onnx", b"other", "a.onnx has changed"),
        ("a.data", None, "a.data is missing"),
        ("a.data", bytes(16), "data file of"),
    ],
)
def test_a_missing_or_changed_file_is_one_line(moved, capsys, name, content, words):
    path = moved / "nets" / name
    path.unlink() if content is None else path.write_bytes(content)
    capsys.readouterr()
    assert main(["verify", "second/out/r.json"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert words in line
    result = mo_lss.load("second/out/r.json")  # its numbers are still there
    with pytest.raises(InputError, match=words):
        result.points[0].policy(np.array([0, 0]))


@pytest.mark.parametrize("change", [{"sha256": None}, {"path": 3}, {"inputs": []}])
def test_a_damaged_record_is_refused(moved, change):
    document = json.loads((moved / "out" / "r.json").read_text())
    document["points"][0]["policy"] |= change
    (moved / "r.json").write_text(json.dumps(document))
    with pytest.raises(ResultFileError, match="is damaged"):
        mo_lss.load(moved / "r.json")


def test_a_model_with_noise_is_certified_alike_by_any_number_of_workers(tmp_path):
    path = write(tmp_path / "coin.onnx", model(COIN))
    one, two = (
        mo_lss.certify(Counter, path, horizon=4, runs=2000, alpha=0.001, workers=n) for n in (1, 2)
    )
    [point] = one.points
    assert one.guarantee == "sound" and point.mean == two.points[0].mean
    assert 1.7 < point.pessimistic[0] < 2 < point.optimistic[0] < 2.3  # four tosses of a fair coin


def test_a_mixture_of_files_is_saved_and_replayed(tmp_path):
    for name, proto in (("late", linear()), ("early", linear("{-1, 1, 0, 0.5, -0.5, -9}"))):
        write(tmp_path / f"{name}.onnx", proto)
    settings = {"horizon": 4, "runs": 200, "workers": 1}
    mixture = mo_lss.certify(Counter, tmp_path, **settings).mixture([1.2, 2.2])
    mo_lss.certify(Counter, mixture, save_policies=tmp_path / "s", **settings).save(tmp_path / "r")
    [point] = mo_lss.load(tmp_path / "r").points
    assert {tuple(actions(point.policy)) for _ in range(60)} == {(0, 0, 1, 1), (0, 1, 1, 1)}
    assert mo_lss.verify(tmp_path / "r", target=Counter, workers=1)
