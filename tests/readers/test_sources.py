"""Fronts in other formats than CSV, and sources with several runs."""

import io
import json
import pickle
import zipfile

import moocore
import numpy as np
import pandas as pd
import pytest

from mo_lss.errors import InputError
from mo_lss.readers.fronts import read_fronts
from mo_lss_envs.model import Objective

OBJECTIVES = Objective("gold"), Objective("fuel", "min")
A, B = [[1.5, 1], [8.25, 3], [1234.5, 17]], [[2, 2], [9, 4]]
FRAME = pd.DataFrame(A, columns=["gold", "fuel"])[["fuel", "gold"]]
TABLE = {"columns": ["objective_1", "objective_2"], "data": A}


def read(source, **options):
    return [front.values.tolist() for front in read_fronts(source, OBJECTIVES, **options)]


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


@pytest.fixture
def put(tmp_path):
    def put(content, name="front"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return put


@pytest.mark.parametrize(
    "data",
    [
        A,
        np.array(A, np.float32),
        np.array([A]),
        [np.array(point) for point in A],
        set(map(tuple, A)),
        FRAME,
        FRAME.assign(policy=["a", "b", "c"], seed=3),
        pd.DataFrame(A),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        [{"weights": [1, 0]} | record for record in FRAME.to_dict("records")],
        FRAME.to_records(index=False),
        TABLE,
    ],
)
def test_data_in_python(data):
    assert read(data) == [A]


def test_a_generator_and_a_single_point():
    assert read(point for point in A) == [A]
    assert read(np.array([0.1, 1e-20])) == [[[0.1, 1e-20]]]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(TABLE),
        json.dumps(TABLE, indent=2).encode("utf-16"),
        json.dumps(A),
        json.dumps({"front": A, "hypervolume": 3.5, "reference_point": [0, 20]}),
        *(FRAME.to_json(orient=orient) for orient in ("split", "records", "columns")),
        saved(np.save, np.array(A, ">f4")),
        saved(np.save, np.asfortranarray(A)),
        saved(np.savez, A),
        saved(np.savez_compressed, front=A, weights=np.ones((3, 2)), seed=4),
        saved(np.savez, fuel=FRAME.fuel, gold=FRAME.gold),
        "[2024] fronts\n" + FRAME.to_csv(),
    ],
    ids=lambda content: "",
)
def test_files_are_told_by_their_content(put, content):
    assert read(put(content)) == [A]


def lines(points, lead="", mark=" "):
    return "".join(lead + mark.join(map(str, point)) + "\n" for point in points)


@pytest.mark.parametrize(
    "content",
    [
        "run,gold,fuel\n" + lines(A, "1,", ",") + lines(B, "2,", ","),
        "Seed;x;y\n" + lines(A, "7;", ";") + "\n" + lines(B, "3;", ";"),
        "algorithm,seed,x,y\n" + lines(A, "PQL,1,", ",") + lines(B, "PCN,1,", ","),
        "run,gold,fuel\na,1.5,1\n,8.25,3\n,1234.5,17\nb,2,2\n,9,4\n",
        "run,gold,fuel\n\u00e9,1.5,1\ne\u0301,8.25,3\n\u00c9,1234.5,17\n2,2,2\n2.0,9,4\n",
        "run,gold,fuel\n1,1.5,1\n2,2,2\n1,8.25,3\n2,9,4\n1,1234.5,17\n",
        lines(A) + "\n" + lines(B),
        (lines(A) + "\n" + lines(B)).replace("\n", "\r\r\n"),
        saved(np.savez, A, B),
        saved(np.save, [A, [*B, [np.nan, np.nan]]]),
        json.dumps({"seed 1": A, "seed 2": B}),
        json.dumps([TABLE, TABLE | {"data": B}]),
    ],
    ids=lambda content: "",
)
def test_runs_stay_apart(put, content):
    assert read(put(content)) == [A, B]


def test_runs_in_python():
    both = pd.concat({7: FRAME, 3: pd.DataFrame(B, columns=["gold", "fuel"])}, names=["seed"])
    assert [front.origin.seed for front in read_fronts(both, OBJECTIVES)] == [7, 3]
    for source in (both, [A, B], {"a": FRAME, "b": np.array(B)}, [FRAME, pd.DataFrame(B)]):
        assert read(source) == [A, B]


@pytest.mark.parametrize("gap", ["\n", "\n \n\n", "# next\n"])
@pytest.mark.parametrize("mark", [" ", "\t"])
def test_sets_are_those_that_moocore_reads(put, gap, mark):
    path = put("# two runs\n\n" + lines(A, mark=mark) + gap + lines(B, mark=mark) + "\n", "a.dat")
    theirs = moocore.read_datasets(path)
    assert read(path) == [theirs[theirs[:, 2] == k, :2].tolist() for k in (1, 2)] == [A, B]
    assert read(theirs, runs_by=3) == [A, B]
    assert read(path, runs_by="none") == [A + B]


@pytest.mark.parametrize(
    ("header", "mark", "blank", "name"),
    [
        ("", ",", "\n", "a.txt"),
        ("gold,fuel\n", ",", ",\n", "a.csv"),
        ("", ";", "\n", "a.csv"),
        ("gold fuel\n", " ", "\n", "a.txt"),
        ("", "\t", "\n", "a.tsv"),
        ("", "\t", "\t\n", "a.txt"),
    ],
)
def test_a_stray_blank_row_parts_no_runs_unless_asked(put, header, mark, blank, name):
    path = put(header + lines(A, mark=mark) + blank + lines(B, mark=mark), name)
    assert read(path) == [A + B]
    assert read(path, runs_by="blank") == [A, B]


def test_a_folder_has_a_run_in_each_file(put, tmp_path):
    put(saved(np.save, B), "seed10/front.npy")
    put(json.dumps(TABLE), "seed2/front.table.json")
    for other in ("seed2/plot.png", "seed2/._front.csv", "seed2/.ipynb_checkpoints/front.csv"):
        put(b"\0\1", other)
    put('{"format": 1}', "imported.json")
    assert read(tmp_path) == [A, B]
    assert read([tmp_path / "seed10/front.npy", tmp_path / "seed2"]) == [B, A]


def test_of_a_wandb_run_only_the_last_evaluation_counts(put, tmp_path):
    for run, seed, last in (("run-1-aa", 42, A), ("run-2-bb", 7, B)):
        put(f"gamma:\n    value: 1\nseed:\n    value: {seed}\n", f"{run}/files/config.yaml")
        put("numpy==2\n", f"{run}/files/requirements.txt")
        put(json.dumps(TABLE), f"{run}/files/media/table/weights_11_ff.table.json")
        for step, data in ((9, [[0, 0]]), (10, last)):
            name = f"{run}/files/media/table/eval/front_{step}_1a2b.table.json"
            put(json.dumps(TABLE | {"data": data}), name)
    assert read(tmp_path) == [A, B]
    origins = [front.origin for front in read_fronts(tmp_path, OBJECTIVES)]
    assert [(x.seed, x.labels) for x in origins] == [(42, ("run-1-aa",)), (7, ("run-2-bb",))]
    assert "last of the 2 evaluations" in origins[0].notes[0]
    assert read(tmp_path / "run-2-bb/files/media/table/eval") == [B]


@pytest.mark.parametrize("colon", [":", "-"])
def test_of_a_wandb_artifact_only_the_last_version_counts(put, tmp_path, colon):
    for run, last in (("aa", A), ("bb", B)):
        put(json.dumps(TABLE), f"run-{run}-weights{colon}v11/weights.table.json")
        for version, data in ((9, [[0, 0]]), (10, last)):
            name = f"run-{run}-evalfront{colon}v{version}/eval/front.table.json"
            put(json.dumps(TABLE | {"data": data}), name)
    assert read(tmp_path) == [A, B]
    assert "last of the 2 evaluations" in read_fronts(tmp_path, OBJECTIVES)[0].origin.notes[0]


def test_tables_of_one_step_are_of_several_runs(put, tmp_path):
    put(json.dumps(TABLE), "front_9_aa.table.json")
    put(json.dumps(TABLE | {"data": B}), "front_9_bb.table.json")
    assert read(tmp_path) == [A, B]


def test_our_own_csv_gives_its_pessimistic_corners_or_else_its_means(put):
    header = "policy,runs," + ",".join(
        f"{o.name}_{kind}" for o in OBJECTIVES for kind in ("mean", "pessimistic", "optimistic")
    )
    assert read(put(header + "\np,9,2,1,3,5,6,4\n")) == [[[1, 6]]]
    assert read(put(header + "\np,9,2,1,3,5,inf,4\n")) == [[[2, 5]]]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


HUGE = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(Trap()), "pickle, which is never loaded"),
        (saved(np.save, np.array([Trap()])), "pickle, which is never loaded"),
        (saved(np.savez, np.array([Trap()])), "pickle, which is never loaded"),
        (zipped("model/data.pkl", b""), "pickle, which is never loaded"),
        (zipped("xl/workbook.xml", b""), "save a workbook as CSV"),
        (zipped("a.npy", bytes(33 * 2**20)), "32 MiB unpacked"),
        (saved(np.lib.format.write_array_header_1_0, HUGE), "cut short"),
        (saved(np.save, A)[:40], "damaged"),
        (saved(np.savez, A)[:-30], "damaged"),
        (saved(np.savez), "neither a table"),
        (saved(np.save, np.empty((0, 2))), "no points"),
        (saved(np.save, np.empty((10**9, 0, 2))), "no points"),
        (saved(np.save, np.transpose(A)), "transpose"),
        (saved(np.save, [[1, 2], [3, np.nan]]), "row 2: fuel is 'nan'"),
        (saved(np.save, [[1j, 2]]), "which column is gold"),
        (saved(np.save, np.ones((1001, 1, 2))), "1,000 runs"),
        (saved(np.savez, a=A, b=[[1, np.inf]]), r"front\[b\], row 1: fuel is 'inf'"),
        (json.dumps(TABLE)[:-5], "cut short"),
        (json.dumps(TABLE | {"data": [[1, 2], [3]]}), "row 2: there are 1 values instead of 2"),
        (json.dumps(TABLE | {"data": [[1, 2], [3, None]]}), "row 2: fuel is missing"),
        (json.dumps(TABLE | {"data": 5}), "no points"),
        ('{"_type": "table-file", "path": "media/table/x"}', "neither a table"),
        ("[" * 100 + "]" * 100, "nested deeper"),
        ('{"format": 1}', "is a result file"),
    ],
    ids=lambda x: x[:20] if isinstance(x, str) else "",
)
def test_bad_files_are_refused_in_a_line(put, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(put(content))
    assert "front" in str(refusal.value) and "\n" not in str(refusal.value)


@pytest.mark.parametrize("data", [None, 5, [], [[]], {}, [[True, False]], [[1, 2, 3], [2, 5, 6]]])
def test_bad_data_is_refused(data):
    with pytest.raises(InputError, match="the given front"):
        read(data)


def test_a_folder_without_fronts(tmp_path):
    with pytest.raises(InputError, match="holds no file that ends in"):
        read(tmp_path)
