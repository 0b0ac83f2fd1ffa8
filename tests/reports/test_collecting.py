import dataclasses
import shutil

import numpy as np
import pytest
from reports.made import made

from mo_lss.errors import InputError
from mo_lss.reports.collecting import collect


def certified(seconds, **settings):
    settings = {"algorithm": "certify"} | settings
    return made([[1, 1]], "mine", 0, settings=settings, cost={"seconds": seconds})


def test_trainings_that_end_alike_all_count(tmp_path):
    results = [certified(0.1), certified(0.2), *(certified(0.1, training_seed=k) for k in (0, 1))]
    for k, result in enumerate(results):
        result.save(tmp_path / f"{k}.json")
    shutil.copy(tmp_path / "0.json", tmp_path / "copy.json")
    assert len(collect([results, tmp_path, certified(0.3, training_seed=1)])) == 4


def test_imported_fronts_without_seeds_equal_only_themselves(tmp_path):
    one = made([[1, 1]], seed=None, guarantee="none", cost={"seconds": 0.0})
    assert len(collect([one, one, dataclasses.replace(one)])) == 2
    for name in "ab":
        one.save(tmp_path / f"{name}.json")
    assert len(collect([tmp_path, tmp_path / "a.json"])) == 2


def test_a_search_repeated_with_its_seed_counts_once():
    assert len(collect([made([[1, 1]], cost={"seconds": x}) for x in (1, 2)])) == 1


def test_a_dict_names_the_methods(tmp_path):
    one, two = made([[1, 1]]), made([[2, 1]], seed=2)
    two.save(tmp_path / "two.json")
    found = collect({"ours": [one, tmp_path], "theirs": one, 7: two})
    assert [result.method["name"] for result in found] == ["ours", "ours", "theirs", "fsb"]
    assert one.method["name"] == "fsb"


def test_a_front_has_to_be_imported_first(tmp_path):
    (tmp_path / "a.csv").write_text("gold,fuel\n1,2\n")
    with pytest.raises(InputError, match="mo-lss import"):
        collect(tmp_path)
    (tmp_path / "b.table.json").write_text('{"columns": ["a", "b"], "data": [[1, 2]]}')
    np.save(tmp_path / "c.npy", np.eye(2))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"mo-lss import .*{path.name} --target"):
            collect(path)
    with pytest.raises(InputError, match="import_front"):
        collect(np.eye(2))
    with pytest.raises(InputError, match=r"^(?!.*mo-lss import)"):
        collect(tmp_path / "missing.csv")


def test_the_index_of_saved_policies_is_no_result_but_a_result_may_have_its_name(tmp_path):
    (tmp_path / "saved").mkdir()
    (tmp_path / "saved" / "policies.json").write_text('{"format": 1, "policies": [{"path": "a"}]}')
    made([[1, 1]]).save(tmp_path / "policies.json")
    assert len(collect(tmp_path)) == 1
