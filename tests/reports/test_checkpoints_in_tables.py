import pytest
from reports.made import column, table, worth

from mo_lss.cli import main
from mo_lss.errors import InputError
from mo_lss.reports.collecting import collect
from mo_lss.reports.leaderboards import leaderboard


def checkpoint(volume, steps, training=None, seed=0):
    settings = {"algorithm": "certify", "training_seed": training}
    return worth(volume, "mine", seed, settings=settings, cost={"training_steps": steps})


# The second training peaks early, and the third starts late.
CURVES = {0: {100: 1, 200: 2, 300: 3}, 1: {110: 9, 210: 4, 310: 4}, 2: {250: 5}}
RESULTS = [checkpoint(x, steps, k) for k, curve in CURVES.items() for steps, x in curve.items()]


def test_a_table_takes_each_trainings_last_checkpoint_and_says_so():
    assert len(collect(RESULTS)) == 7
    (row,) = table(RESULTS[::-1])
    assert (row["seeds"], float(row["hypervolume"])) == ("3", pytest.approx(4))
    assert "last checkpoint is taken: mine at 250 to 310 steps" in row["notes"]
    assert "Last checkpoints.}" in leaderboard(RESULTS, score="hv", format="tex")


def test_a_named_step_takes_the_last_within_it(tmp_path):
    for k, result in enumerate([*RESULTS, worth(7, "search")]):
        result.save(tmp_path / f"{k}.json")
    rows = table(tmp_path, training_steps=210)
    assert column(rows, "hypervolume") == {"search": 7, "mine": 3}
    assert "within 210 steps are left out: 1 of mine" in rows[0]["notes"]
    out = tmp_path / "board.md"
    assert main(["leaderboard", str(tmp_path), "--training-steps", "210", "--out", str(out)]) == 0
    assert out.read_text(encoding="utf-8") == leaderboard(tmp_path, training_steps=210)


def test_checkpoints_without_a_training_seed_are_not_taken_for_seeds():
    (row,) = table([checkpoint(1, 100), checkpoint(3, 200)])
    assert (row["seeds"], float(row["hypervolume"])) == ("1", 3)
    assert "count as checkpoints of one training" in row["notes"]
    (row,) = table([checkpoint(1, 100, seed=1), checkpoint(3, 200, seed=2)])
    assert row["seeds"] == "2" and "if they are checkpoints" in row["notes"]


@pytest.mark.parametrize(
    ("results", "steps", "cause"),
    [
        (RESULTS, 50, "its first is at 100"),
        (worth(1), 50, "no result says"),
        (RESULTS, -1, "steps"),
    ],
)
def test_refusals(results, steps, cause):
    with pytest.raises(InputError, match=cause):
        leaderboard(results, training_steps=steps)
