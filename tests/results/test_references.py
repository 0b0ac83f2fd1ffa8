import numpy as np
import pytest

from mo_lss.errors import InputError
from mo_lss.results.references import read_claims, read_reference
from mo_lss.targets.resolving import resolve

SEA = "deep-sea-treasure-concave-v0"
FRONT = [[1, -1], [16, -9], [124, -19]]


def read(reader, source, name=SEA):
    target = resolve(name)
    return reader(source, target.objectives, target.record())


def test_a_reference_may_have_any_suffix_and_runs_count_as_their_union(tmp_path):
    (tmp_path / "true.pf").write_text("1 -1\n16 -9\n\n1 -3\n124 -19\n")
    np.save(tmp_path / "true.npy", FRONT)
    for source in (*tmp_path.iterdir(), tmp_path):
        assert sorted(read(read_reference, source).points.tolist()) == FRONT


@pytest.mark.parametrize("reader", [read_reference, read_claims])
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            SEA,
            "-1,1\n-9,16\n",
            "line 1: treasure cannot be -1.*swapped, so name them time,treasure",
        ),
        (SEA, "treasure,time\n16,9\n", "change the sign of time$"),
        ("fishwood-v0", "170,1\n", "far beyond the true front.*name them wood,fish"),
        (SEA, "1,2,3\n5,6,7\n", "only `mo-lss import` has such flags"),
    ],
)
def test_slips_are_refused_with_their_remedy(tmp_path, reader, name, text, message):
    (tmp_path / "true.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(reader, tmp_path / "true.csv", name)


def test_claims_keep_their_order_and_may_be_false(tmp_path):
    (tmp_path / "claims.csv").write_text("seed,time,treasure\n1,-9,500\n2,-1,1\n1,-3,1\n")
    rows, names = read(read_claims, tmp_path / "claims.csv")
    assert (rows.tolist(), names) == ([[500, -9], [1, -1], [1, -3]], None)
    with pytest.raises(InputError, match=r"treasure cannot be 500.*check the target"):
        read(read_reference, tmp_path / "claims.csv")


def test_a_reference_point_is_no_front():
    with pytest.raises(InputError, match="nor rows of 2 numbers"):
        read(read_reference, np.array([0, -50]))
