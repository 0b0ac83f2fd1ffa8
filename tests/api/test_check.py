import habits
from habits import STEPS

import mo_lss
from mo_lss.cli import main


def test_the_command_reports_on_a_good_environment(capsys):
    assert main(["check", "resource-gathering-v0"]) == 0
    report = " ".join(capsys.readouterr().out.split())
    for words in (
        "passed the audit",
        "enemy in [-1, 0], from our table",
        "replayed by a plain loop, and all agreed",
        "copies acted like the originals",
        "steps and",
    ):
        assert words in report


def test_a_repair_passes_and_is_named():
    report = mo_lss.check(habits.Coins, habits.Learns(), horizon=STEPS, workers=1)
    assert (
        report
        and "state outlives an episode (such as policy.steps)" in report.findings["independence"]
    )
    assert "from reward_space" in report.findings["bounds"] and "notes" not in report.findings


def test_a_refusal_is_reported_and_not_raised(capsys):
    assert main(["check", "fishwood-v0", "--deterministic", "--workers=1"]) == 1
    assert "determinism is false" in capsys.readouterr().out


def test_a_compiled_model_needs_no_copy():
    findings = mo_lss.check("deep_sea.3-9").findings
    assert "exact" in findings["determinism"] and "none is needed" in findings["copies"]
