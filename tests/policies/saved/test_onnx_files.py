"""Files and folders: what is read, and what is refused."""

import json
import pickle
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from policies.saved.onnx_models import actions, linear, model, read, write

from mo_lss.errors import InputError
from mo_lss.policies.mixture import Mixture
from mo_lss.policies.saved import is_policy_path

# isort: split
import onnx.numpy_helper

HEAD = "g (float[N, 2] x) => (float[N, 3] y) <float[2, 3] w = {-1, 1, 0, 1.5, -1.5, -9}>"
LOCAL = '<domain: "local", opset_import: ["": 17, "local": 1, "com.microsoft": 1]>'


def placed(operation):
    """Models that apply an operation to their scores: directly, in a branch and in a function."""
    branch = f"b () => (float[N, 3] r) {{ r = {operation} }}"
    choice = (
        f"c = Constant<value=bool {{1}}>() y = If<then_branch={branch},else_branch={branch}>(c)"
    )
    return [
        model(f"{HEAD} {{ s = MatMul(x, w)  y = {operation} }}"),
        model(f"{HEAD} {{ s = MatMul(x, w)  {choice} }}"),
        model(
            f"{HEAD} {{ t = MatMul(x, w)  y = local.F(t) }}",
            f"{LOCAL} F (s) => (r) {{ r = {operation} }}",
        ),
    ]


@pytest.mark.parametrize("place", range(3))
def test_only_standard_operators_that_draw_nothing_are_run(tmp_path, place):
    def policies(operation):
        return read(write(tmp_path / "a.onnx", placed(operation)[place]))

    assert actions(policies("Relu(s)")[0]) == [0, 0, 1, 1]
    for operation in ("com.microsoft.Gelu(s)", "local.Unknown(s)", "ATen(s)"):
        with pytest.raises(InputError, match="uses the custom operator"):
            policies(operation)
    for operation in ("RandomNormalLike(s)", "Bernoulli(s)", "Dropout(s, s, s)"):
        with pytest.raises(InputError, match="draws random numbers itself"):
            policies(operation)


def test_dropout_that_is_off_is_run(tmp_path):
    head = HEAD.replace("}>", "}, float p = {0.5}, bool on = {0}>")
    text = f"{head} {{ s = MatMul(x, w)  y = Dropout(s, p, on) }}"
    assert actions(read(write(tmp_path / "a.onnx", model(text)))[0]) == [0, 0, 1, 1]
    with pytest.raises(InputError, match="draws random numbers"):
        read(write(tmp_path / "a.onnx", model(text.replace("on = {0}", "on = {1}"))))


def test_a_function_cannot_hide_a_custom_operator_or_call_itself(tmp_path):
    proto = placed("Neg(s)")[2]
    proto.functions[0].domain = proto.graph.node[1].domain = "com.microsoft"
    proto.functions[0].name = proto.graph.node[1].op_type = "Gelu"
    with pytest.raises(InputError, match=r"custom operator 'com\.microsoft\.Gelu'"):
        read(write(tmp_path / "a.onnx", proto))
    with pytest.raises(InputError, match="calls itself"):
        read(write(tmp_path / "a.onnx", placed("local.F(s)")[2]))


def external(place, location, **more):
    """A model with a tensor that is stored at `location`, and the bytes that belong there."""
    proto = placed("Constant<value = float[1, 3] {0, 0, 1}>()")[place]
    node = proto.functions[0].node[0] if place == 2 else proto.graph.node[-1]
    tensor = (node.attribute[0].g.node[0] if place == 1 else node).attribute[0].t
    content = onnx.numpy_helper.to_array(tensor).tobytes()
    tensor.ClearField("float_data")
    tensor.data_location = tensor.EXTERNAL
    for key, value in {"location": location, **more}.items():
        tensor.external_data.add(key=key, value=str(value))
    return proto, content


@pytest.mark.parametrize("place", range(3))
def test_data_files_are_read_only_from_the_models_folder(tmp_path, place):
    folder = tmp_path / "models"
    proto, content = external(place, "a.data", offset=2, length=12)
    path = write(folder / "a.onnx", proto)
    with pytest.raises(InputError, match=r"a\.data is missing"):
        read(path)
    (folder / "a.data").write_bytes(b"..")
    with pytest.raises(InputError, match="does not match its data file"):
        read(path)
    (folder / "a.data").write_bytes(b".." + content + b"..")
    assert actions(read(path)[0]) == [2] * 4

    (tmp_path / "outside").write_bytes(content)
    (folder / "link").symlink_to(tmp_path / "outside")
    (folder / "up").symlink_to(tmp_path)
    for location in ("../outside", tmp_path / "outside", "link", "up/outside"):
        with pytest.raises(InputError, match="not in its folder"):
            read(write(path, external(place, location)[0]))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.onnx", b"", "not an ONNX model"),
        ("a.onnx", b"version https://git-lfs.github.com/spec/v1", "not an ONNX model"),
        ("a.onnx", linear().SerializeToString()[:60], "not an ONNX model, or is damaged"),
        ("a.onnx", pickle.dumps({"weights": [1]}), "is a pickle"),
        ("a.pt", pickle.dumps({"weights": [1]}), "never opened"),
        ("a.onnx", None, "there is no file or folder"),
    ],
    ids=range(6),
)
def test_other_files_are_refused(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / name)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data())
def test_a_damaged_model_runs_or_is_one_line(tmp_path_factory, data):
    content = bytearray(placed("Neg(s)")[2].SerializeToString())
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    path = tmp_path_factory.getbasetemp() / "damaged.onnx"
    path.write_bytes(content)
    try:
        assert set(actions(read(path)[0])) <= {0, 1, 2}
    except InputError as error:
        assert "\n" not in str(error)


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(InputError, match=r"need onnxruntime: pip install 'mo-lss\[onnx\]'"):
        read(write(tmp_path / "a.onnx", linear()))


def test_a_folder_gives_its_models_in_natural_order(tmp_path):
    with pytest.raises(InputError, match=r"holds no \.onnx file"):
        read(tmp_path)
    for name in ("p10.onnx", "p2.ONNX", "._p2.onnx", "notes.txt"):
        write(tmp_path / name, linear())
    assert [policy.label for policy in read(tmp_path)] == ["p2", "p10"]
    assert list(read({"a": tmp_path, "b": tmp_path / "p10.onnx"})) == ["a: p2", "a: p10", "b"]
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "p.onnx").symlink_to(tmp_path / "p10.onnx")
    with pytest.raises(InputError, match="leads out of"):
        read(tmp_path / "inner")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_index_reads_however_it_was_saved(tmp_path, encoding):
    write(tmp_path / "nets" / "a.onnx", linear())
    text = '{\r\n"policies": [{"path": "nets/a.onnx", "label": "α", "training_steps": 7}]}\r\n'
    (tmp_path / "policies.json").write_bytes(text.encode(encoding))
    [policy] = read(tmp_path)
    assert (policy.label, policy.training_steps) == ("α", 7)


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ([], "must list policies"),
        (["a.onnx"], "an object with a 'path'"),
        ([{"path": "../a.onnx"}], "leads out of"),
        ([{"path": "b.onnx"}], r"b\.onnx is missing"),
        ([{"path": "a.pkl"}], "neither an ONNX model"),
        ([{"path": "policies.json"}], "not a table"),
        ([{"path": "a.onnx", "weights": [1, 0]}], "not 'weights'"),
        ([{"path": "a.onnx", "gamma": 2}], "'gamma' cannot be"),
        ([{"path": "a.onnx", "inputs": {"x": [[1], "a"]}}], "must be numbers"),
        ([{"path": "a.onnx", "sha256": "0" * 64}], "has changed"),
    ],
)
def test_a_bad_index_is_one_line(tmp_path, records, words):
    write(tmp_path / "a.onnx", linear())
    write(tmp_path / "in" / "a.onnx", linear())
    (tmp_path / "in" / "policies.json").write_text(json.dumps({"policies": records}))
    with pytest.raises(InputError, match=words):
        read(tmp_path / "in")


TABLE = {"format": 1, "shape": [2], "observations": [[1, 1], [2, 1]], "actions": [2, 1]}


@pytest.mark.parametrize(
    "change",
    [
        {"actions": [1]},
        {"actions": [0.5, 1]},
        {"shape": [3]},
        {"observations": "ab"},
        {"values": 1},
    ],
)
def test_a_table_is_data_and_is_checked(tmp_path, change):
    (tmp_path / "policies.json").write_text('{"policies": [{"path": "table.json"}]}')
    (tmp_path / "table.json").write_text(json.dumps(TABLE))
    [policy] = read(tmp_path)
    assert actions(policy) == [0, 2, 1, 0]
    (tmp_path / "table.json").write_text(json.dumps(TABLE | {"actions": [1, 1]}))
    assert read(tmp_path)[0].digest != policy.digest
    (tmp_path / "table.json").write_text(json.dumps(TABLE | change))
    with pytest.raises(InputError, match=r"table\.json is damaged"):
        read(tmp_path)


def test_paths_are_told_from_attributes(tmp_path):
    assert all(map(is_policy_path, [str(tmp_path), "missing.onnx", "missing/"]))
    assert not any(map(is_policy_path, ["module:policies", "module"]))


def test_a_folder_of_several_policies_is_no_part_of_a_mixture(tmp_path):
    for name in ("a.onnx", "b.onnx"):
        write(tmp_path / name, linear())
    with pytest.raises(InputError, match="2 weights, but its parts stand for 3 policies"):
        read(Mixture([tmp_path, tmp_path / "a.onnx"], [0.5, 0.5]))
