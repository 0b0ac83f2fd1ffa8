"""Make the tables and figures of results/study.md from what study.py has saved.

python scripts/study_report.py
"""

from pathlib import Path

import numpy as np
from experiment_summary import replace_tables, span, table
from scipy.stats import ttest_ind

import mo_lss

RESULTS = Path(__file__).parents[1] / "results"
STUDY = RESULTS / "study"
HOPPER, LANDER = "mo-hopper-2obj-v5", "mo-lunar-lander-continuous-v3"
AGENTS = ("CAPQL", "GPI-LS")
SCORES = ("hypervolume", "expected_utility", "achieved_utility")
USUAL_RUNS = 5


def finals(env_id: str, agent: str) -> list[mo_lss.Result]:
    """The last evaluation of each seed."""
    return [mo_lss.load(path) for path in sorted(STUDY.glob(f"final/{env_id}/{agent}.*.json"))]


def plain_tests(first: list[mo_lss.Result], second: list[mo_lss.Result]) -> list[str]:
    """For each score, the p-value of Welch's t-test on two agents' estimates."""
    found = []
    for score in SCORES:
        samples = ([x.scores[score].estimate for x in results] for results in (first, second))
        found.append(f"{ttest_ind(*samples, equal_var=False).pvalue:.2f}")
    return found


def usual_evaluations(result: mo_lss.Result) -> list[mo_lss.Result]:
    """The result's episodes, split into separate evaluations of five for each policy."""
    runs, target = result.points[0].runs, result.target
    part = np.arange(len(result.episodes)) % runs // USUAL_RUNS  # episodes are in policies' order
    options = {"weights": result.weights, "protocol": "standard", "horizon": target["horizon"]}
    return [
        mo_lss.certify(target["name"], episodes=result.episodes[part == k], **options)
        for k in range(runs // USUAL_RUNS)
    ]


def five_episodes(results: list[mo_lss.Result]) -> list[str]:
    """How far the scores of five episodes lie above those of all episodes."""
    volumes, utilities, too_high = [], [], 0
    for result in results:
        whole = result.scores
        usual = [evaluation.scores for evaluation in usual_evaluations(result)]
        volumes.append([x["hypervolume"].estimate / whole["hypervolume"].estimate for x in usual])
        utility = whole["expected_utility"].estimate
        utilities.append([x["expected_utility"].estimate - utility for x in usual])
        too_high += sum(x["hypervolume"].low > whole["hypervolume"].estimate for x in usual)
    excess = np.array(volumes) - 1
    return [
        span(excess.mean(axis=1), "+.1%"),
        span(excess.ravel(), "+.1%"),
        span(np.mean(utilities, axis=1), "+.1f"),
        f"{too_high} of {excess.size}",
    ]


def certified_shares(results: list[mo_lss.Result], env_id: str, agent: str) -> list[str]:
    """What the tracker's last evaluation and the final one certify."""
    paths = sorted(STUDY.glob(f"curves/{env_id}/{agent}-seed*.json"))
    last = {x.method["training_seed"]: x for x in map(mo_lss.load, paths)}.values()
    volumes = [[x.scores["hypervolume"] for x in group] for group in (last, results)]
    utilities = [[x.scores["achieved_utility"] for x in group] for group in (last, results)]
    return [
        *(span((x.low / x.estimate for x in group), ".0%") for group in volumes),
        *(span((x.estimate - x.low for x in group), ".1f") for group in utilities),
    ]


def best_single_utility(result: mo_lss.Result) -> float:
    """What the agent would achieve by giving every preference the same policy, its best.

    It is chosen on half of the episodes and counted on the others, so luck does not help it.
    """
    utilities = result.episodes.returns @ np.mean(result.weights, axis=0)
    by_policy = utilities.reshape(len(result.weights), -1)
    best = by_policy[:, ::2].mean(axis=1).argmax()
    return by_policy[best, 1::2].mean()


def following(results: list[mo_lss.Result]) -> list[str]:
    """What an agent's choice of a policy for each preference gains, and what it loses."""
    gains = [x.scores["achieved_utility"].estimate - best_single_utility(x) for x in results]
    gaps = [result.scores["utility_gap"] for result in results]
    shown = sum(gap.low > 0 for gap in gaps)
    return [
        span(gains, "+.1f"),
        span((gap.estimate for gap in gaps), ".1f"),
        span((gap.low for gap in gaps), ".1f"),
        f"{shown} of {len(gaps)}",
    ]


def rows_of(text: str) -> str:
    """The table in a leaderboard's Markdown."""
    return "\n".join(line for line in text.splitlines() if line.startswith("|"))


def write_tables() -> None:
    """Those of the page, and the same for a paper."""
    final = STUDY / "final"
    cells = {(env, agent): finals(env, agent) for env in (HOPPER, LANDER) for agent in AGENTS}
    names = {cell: [f"`{cell[0]}`", cell[1]] for cell in cells}
    tests = [
        [f"`{env}`", *plain_tests(*(cells[env, x] for x in AGENTS))] for env in (HOPPER, LANDER)
    ]
    usual = ["HV, mean by seed", "HV, every evaluation", "EU, mean by seed", "lower ends too high"]
    shares = ["HV share, 250", "HV share, 2,500", "AU margin, 250", "AU margin, 2,500"]
    gaps = ["gain over one policy", "utility gap", "its certified lower end", "seeds with a gap"]
    tables = [
        rows_of(mo_lss.leaderboard(final, score=SCORES, transpose=True)),
        table(["p-value of a plain t-test", "HV", "EU", "AU"], tests),
        rows_of(mo_lss.leaderboard(final, tables="pairs")),
        table(["", "", *usual], [names[k] + five_episodes(x) for k, x in cells.items()]),
        table(["", "", *shares], [names[k] + certified_shares(x, *k) for k, x in cells.items()]),
        table(["", "", *gaps], [names[k] + following(x) for k, x in cells.items()]),
    ]
    replace_tables(RESULTS / "study.md", tables)
    latex = mo_lss.leaderboard(final, score=SCORES, format="tex")
    (STUDY / "table.tex").write_text(latex, encoding="utf-8")


def draw_figures() -> None:
    """The learning curves and the fronts."""
    for score in ("hypervolume", "achieved_utility"):
        mo_lss.plot(
            STUDY / "curves", STUDY / f"{score}.png", kind="curve", score=score, size=(9, 4)
        )
    mo_lss.plot(STUDY / "final" / HOPPER, STUDY / "hopper.png", boxes=False, colour="preference")
    mo_lss.plot(STUDY / "final" / LANDER, STUDY / "lander.png", kind="pairs", boxes=False)


if __name__ == "__main__":
    write_tables()
    draw_figures()
