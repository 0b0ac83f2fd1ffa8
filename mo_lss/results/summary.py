"""One result as plain text for a terminal."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mo_lss.policies.saved.loading import Unread
from mo_lss.results.best import Choice, best_single
from mo_lss.results.records import Point, Query, ResultData, Score, all_points
from mo_lss.results.text import one_line, requirements_text
from mo_lss.statistics.samples import MAX_EPISODES, Premise
from mo_lss.targets.spec import TargetSpec

#: A table of more points than this would bury the scores, so it shows only `SAMPLE_ROWS`.
MAX_ROWS = 40
SAMPLE_ROWS = 10
MAX_RIVALS = 5
SUBJECT_WIDTH = 13
BEATEN = "Matched or beaten by those:"
_SCORES = {
    "hypervolume": "hypervolume",
    "expected_utility": "expected utility",
    "achieved_utility": "achieved utility",
    "utility_gap": "utility gap",
    "sparsity": "sparsity",
    "cardinality": "cardinality",
    "igd": "IGD",
    "maximum_utility_loss": "utility loss",
    "epsilon": "ε",
}
_METRICS = {
    "hypervolume": "hypervolume",
    "epsilon": "ε",
    "epsilon_1": "ε₁",
    "additive_epsilon": "additive ε",
}


def _number(x: float | None) -> str:
    return "undefined" if x is None else f"{x:.6g}".replace("inf", "∞")


def _vector(values: Sequence[float]) -> str:
    return f"({', '.join(map(_number, values))})"


def _cell(point: Point, k: int) -> str:
    return _interval(point.mean[k], *sorted((point.pessimistic[k], point.optimistic[k])))


def _measure_cell(score: Score) -> str:
    if score.estimate is None:
        return "undefined"
    low = -math.inf if score.low is None else score.low
    return _interval(score.estimate, low, math.inf if score.high is None else score.high)


def _interval(estimate: float, low: float, high: float) -> str:
    if low == high:
        return _number(low)
    # Enough digits to tell the ends apart.
    ratio = max(abs(low), abs(high)) / (high - low) if math.isfinite(high - low) else 1
    digits = min(max(4, math.ceil(math.log10(ratio)) + 2), 9)
    mean, low_end, high_end = (
        np.format_float_positional(x, max(digits, len(f"{abs(x):.0f}")), False, False, trim="-")
        if x == 0 or 1e-4 <= abs(x) < 1e9
        else f"{x:.2g}".replace("inf", "∞")
        for x in (estimate, low, high)
    )
    return f"{mean} [{low_end}, {high_end}]"


def cells(result: ResultData, points: Sequence[Point]) -> list[list[str]]:
    """The headings, and a row for each point: all of them, or some that are spread evenly."""
    claims = any(point.claim for point in points)
    shown = points
    if len(points) > MAX_ROWS and not claims:
        shown = [points[round(k)] for k in np.linspace(0, len(points) - 1, SAMPLE_ROWS)]
    rows = [["policy", *(f"{o.name} ({o.direction})" for o in result.objectives), "runs"]]
    measures = list(dict.fromkeys(text for point in points for text in point.measures))
    rows[0] += measures
    clipped = bool(result.target.get("clip")) and any(point.runs for point in points)
    if clipped:
        rows[0].append("clipped runs")
    if claims:
        rows[0].append("claim")
    for point in shown:
        row = [point.label, *(_cell(point, k) for k in range(len(point.mean))), f"{point.runs:,}"]
        row += [_measure_cell(point.measures.get(text, Score(None))) for text in measures]
        if clipped:
            row.append(f"{100 * point.clipped:.3g}% (at most {100 * point.clipped_bound:.3g}%)")
        if point.claim:
            row.append(f"{point.verdict}: {', '.join(map(_number, point.claim))}")
        elif claims:
            row.append("")
        rows.append(row)
    return [list(map(one_line, row)) for row in rows]


def table(result: ResultData, points: Sequence[Point]) -> list[str]:
    """The lines of a table of points."""
    rows = cells(result, points)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if len(rows) <= len(points):
        lines.append(f"({len(rows) - 1} of {len(points):,} points; the result file has them all)")
    return lines


def _promise(result: ResultData) -> str:
    boxes = f"with probability {1 - result.alpha:.10g}, every [box] holds its policy's true mean"
    return {
        "exact": "exact: these are the true values",
        "sound": f"sound: {boxes}",
        "declared": f"declared: if the episodes are as declared, {boxes}",
        "asymptotic": f"asymptotic: only in the limit of many runs, {boxes}",
        "none": "none: these numbers are not certified",
    }[result.guarantee]


def premise_text(premise: Premise) -> str:
    """What a result's runs rest on, in a sentence."""
    if premise.kind == "construction":
        return "by construction: each run of a compiled model is a function of its seed"
    if premise.is_recorded:
        return (
            f"the word of whoever recorded the {premise.episodes:,} episodes: they are "
            f"independent, their number was fixed beforehand, and none was left out"
        )
    if premise.kind == "statistical":
        return f"tested statistically: none of the {premise.episodes:,} runs can be replayed"
    text = f"{premise.replayed:,} of {premise.episodes:,} runs were replayed by a plain loop"
    if premise.replayed:
        text += ", and all agreed"
    if premise.missable:
        text += f"; a fault in under {100 * premise.missable:.3g}% of runs could be missed"
    if not premise.whole:
        text += "; some state could not be put back before a replay"
    if premise.agreeing:
        text = f"determinism is declared, and {premise.agreeing:,} runs of a policy agreed; {text}"
    return text


def _premise(result: ResultData) -> list[str]:
    if result.premise is None:
        return []
    lines = [f"rests on     {premise_text(result.premise)}"]
    if result.episodes is None and result.points:
        lines.append(f"episodes     only their sums are kept (each one is, up to {MAX_EPISODES:,})")
    return lines


def _score_text(score: Score) -> str:
    """The estimate, followed by whatever is certified of it."""
    low, high = (None if end is None else f"{end:.6g}" for end in (score.low, score.high))
    estimate = _number(score.estimate)
    if low == high and low in (None, estimate):
        return estimate
    if low and high:
        return f"{estimate} [{low}, {high}]"
    return f"{estimate} [at least {low}]" if low else f"{estimate} [at most {high}]"


def _scores(result: ResultData) -> list[str]:
    remarks = {"utility_gap": ", lost by not taking its best policy for each preference"}
    if result.reference_point:
        remarks["hypervolume"] = f", from the reference point {_vector(result.reference_point)}"
    if result.reference:
        remarks["igd"] = f", from the {result.reference.get('kind')} reference front"
    lines = [
        f"  {label:<18}{_score_text(score)}{remarks.get(name, '')}"
        for name, label in _SCORES.items()
        if (score := result.scores.get(name)) and score != Score(None)
    ]
    how = ", each with its [certified interval]" if any("[" in line for line in lines) else ""
    return [f"scores       of the means{how}", *lines] if lines else []


def _of_corners(result: ResultData) -> list[str]:
    """The `metrics`: the scores of the front that is certified point by point."""
    metrics, parts = result.metrics, []
    for key, label in _METRICS.items():
        repeats = key == "epsilon_1" and not any(o.shift for o in result.objectives)
        needless = key == "additive_epsilon" and metrics.get("epsilon") is not None
        if metrics.get(key) is not None and not repeats and not needless:
            convex = metrics.get(f"convex_{key}")
            also = "" if convex is None else f" (convex {_number(convex)})"
            parts.append(f"{label} {_number(metrics[key])}{also}")
    label = "front" if result.guarantee in ("exact", "none") else "corners"
    return [f"{label:<12} {', '.join(parts)}"] if parts else []


def _clip(result: ResultData) -> list[str]:
    clip = TargetSpec.from_record(result.target).clip or ()
    ranges = [
        f"{objective.name} to [{_number(low)}, {_number(high)}]"
        for objective, (low, high) in zip(result.objectives, clip, strict=False)
        if math.isfinite(low) or math.isfinite(high)
    ]
    has_measures = any(point.measures for point in result.points)
    values = "means and CVaRs, but no chances or quantiles," if has_measures else "all values"
    return [f"clipped      {values} are of returns clamped: {', '.join(ranges)}"] if ranges else []


def _answer(result: ResultData, query: Query) -> list[str]:
    asked = requirements_text(query.thresholds, query.chances, result.objectives)
    if any(t.negated for t in query.thresholds):
        asked += " for every policy"
    verdict = query.verdict
    if result.target.get("clip"):
        verdict += " (of the clipped returns)"
    unbounded = [
        o.name
        for k, o in enumerate(result.objectives)
        if any(t.objective == o.name for t in query.thresholds)
        and {p.pessimistic[k] for p in result.points} == {-o.sign * math.inf}
    ]
    if query.verdict == "not shown" and unbounded:
        verdict += f"; no policy has a finite pessimistic value for {' or '.join(unbounded)}"
    elif query.verdict == "not shown":
        verdict += "; sampling cannot rule it out, and more runs or better policies may show it"
    lines = [f"query        {asked}", f"verdict      {verdict}"]
    if query.value is not None:
        lines.append(f"value        {query.objective} {_number(query.value)}")
    if query.pessimistic:
        pairs = zip(query.weights, result.points, strict=True)
        parts = " + ".join(f"{weight:.6g} × {point.label}" for weight, point in pairs if weight)
        lines.append(f"mixture      {parts}, certified at {_vector(query.pessimistic)}")
        single = best_single(result)
        alone = single and f"{single.label}, certified at {_vector(single.pessimistic)}"
        lines.append(f"best single  {alone or 'none of these policies is shown to qualify alone'}")
    return ["", *lines]


def choice_summary(result: ResultData, choice: Choice) -> str:
    """The best policy, what is certified of it, and where it is."""
    lines = [*table(result, [choice.point]), "", f"guarantee    {_promise(result)}", *_clip(result)]
    if (utility := choice.utility) is not None:
        high = math.inf if utility.high is None else utility.high
        ends = f"[{_number(utility.low)}, {_number(high)}]"
        lines.append(f"utility      {_number(utility.estimate)} {ends}")
    if choice.rivals:
        labels = ", ".join(point.label for point in choice.rivals[:MAX_RIVALS])
        more = len(choice.rivals) - MAX_RIVALS
        lines.append(
            f"rivals       may be better still: {labels}"
            + (f" and {more:,} more" if more > 0 else "")
        )
    if isinstance(policy := choice.point.policy, Unread):
        lines.append(f"file         {policy.entry.source.path}")
    return "\n".join(map(one_line, lines))


def heading(result: ResultData) -> str:
    """The method and the target."""
    target, method = result.target, result.method
    facts = [f"horizon {target['horizon']}"] if target["horizon"] else []
    if target["gamma"] != 1:
        facts.append(f"γ {target['gamma']:g}")
    if method.get("seed") is not None:
        facts.append(f"seed {method['seed']}")
    if method.get("training_seed") is not None:
        facts.append(f"training seed {method['training_seed']}")
    return f"{method['name']} on {target['name']}" + (f" ({', '.join(facts)})" if facts else "")


def statements(result: ResultData) -> list[str]:
    """The guarantee, scores, cost and notes. Each line has its subject in SUBJECT_WIDTH letters."""
    cost = result.cost
    lines = [f"guarantee    {_promise(result)}", *_premise(result)]
    lines += [*_clip(result), *_scores(result), *_of_corners(result)]
    if verdicts := Counter(p.verdict for p in all_points(result) if p.verdict):
        lines.append("claims       " + ", ".join(f"{n} {v}" for v, n in sorted(verdicts.items())))
    spent = [f"{cost[k]:,} {k}" for k in ("runs", "steps", "states") if cost.get(k)]
    spent += [f"{cost['seconds']:.1f} s"] if cost.get("seconds") else []
    if cost.get("audit_runs") and spent:
        spent[0] += f" ({cost['audit_runs']:,} of them for the audit)"
    lines += [f"cost         {', '.join(spent)}"] if spent else []
    lines += [f"note         {note}" for note in result.notes]
    lines += _answer(result, result.query) if result.query else []
    return lines


def summary(result: ResultData) -> str:
    """The front, and what there is to say of it."""
    lines = [heading(result), "", *table(result, result.points)]
    if result.dominated:
        lines += ["", BEATEN, *table(result, result.dominated)]
    return "\n".join(map(one_line, [*lines, "", *statements(result)]))
