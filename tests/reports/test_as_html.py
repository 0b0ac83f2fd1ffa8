import json
import os
import shutil

import numpy as np
import pytest
from reports.made import AWKWARD, made
from selenium import webdriver

from mo_lss.reports.leaderboards import leaderboard
from mo_lss_envs.model import Objective


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "needs Chromium and its driver"
        )
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "disable-dev-shm-usage"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", "window-size=1600,1000"]
    flags += [f"user-data-dir={tmp_path_factory.mktemp('profile')}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def show(browser, tmp_path, results):
    page = tmp_path / "board.html"
    page.write_text(leaderboard(results, format="html"), encoding="utf-8")
    browser.get(page.as_uri())
    return page.as_uri()


def texts(browser, selector):
    return [element.text for element in browser.find_elements("css selector", selector)]


def test_the_page_loads_nothing_else_and_labels_stay_text(browser, tmp_path):
    results = [
        made([[9 - k, 2], [12, 8]], x, target=AWKWARD[0], width=1) for k, x in enumerate(AWKWARD)
    ]
    address = show(browser, tmp_path, results)
    assert texts(browser, "td:first-child") == AWKWARD
    assert texts(browser, "figcaption li")[:-1] == AWKWARD
    assert texts(browser, "h2") == AWKWARD[:1]
    assert len(browser.find_elements("tag name", "script")) == 1
    hulls = browser.find_elements("css selector", "svg .certified .hull")
    assert [hull.size["width"] > 50 for hull in hulls] == [True] * len(AWKWARD)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    assert [r["request"]["url"] for r in requests if r["documentURL"] == address] == [address]
    assert browser.get_log("browser") == []


def test_columns_sort_by_value_with_undefined_ones_last(browser, tmp_path):
    results = [made([[100, 9]], "b"), made([[9, 9]], "c"), made([], "a")]
    show(browser, tmp_path, [*results, made([[20, 9]], "d", guarantee="none")])

    def after_clicking(heading):
        browser.find_element("xpath", f"//button[text()='{heading}']").click()
        return "".join(text[0] for text in texts(browser, "td:first-child"))

    assert [after_clicking("HV ↑") for _ in range(2)] == ["bdca", "acdb"]
    assert [after_clicking("ε ↓") for _ in range(2)] == ["bdca", "acdb"]
    assert [after_clicking("rank") for _ in range(2)] == ["bcad", "acbd"]
    assert [after_clicking("method") for _ in range(2)] == ["abcd", "dcba"]
    assert browser.get_log("browser") == []


def test_the_page_stays_small_for_large_fronts():
    x = np.linspace(0, 9, 3000)
    assert len(leaderboard(made(np.c_[np.sqrt(x), x], width=0.1), format="html")) < 30_000


def test_the_tables_and_figures_over_seeds_and_targets(browser, tmp_path):
    many = tuple(Objective(name) for name in AWKWARD[:4])
    results = []
    for seed in range(3):
        for name, level in zip(AWKWARD[:2], (9 + seed / 9, 3 + seed / 9), strict=True):
            results.append(made([[level, 2], [level + 3, 8]], name, seed, width=0.2))
            results.append(made(np.eye(4) + level, name, seed, target="t", objectives=many))
    show(browser, tmp_path, results)
    assert texts(browser, "h2")[1:4] == [
        *("Interquartile mean over 2 targets", "Probability of improvement", "Ranks over 2 targets")
    ]
    rows = browser.find_elements("css selector", "#t0 tbody tr")
    assert [len(row.find_elements("tag name", "b")) for row in rows] == [2, 0]
    for kind in ("profile", "bootstrap", "median", "band", "thread"):
        drawn = browser.find_elements("css selector", f"figure > svg .certified .{kind}")
        assert [path.size["width"] > 0 for path in drawn] == [True, True], kind
    for _ in range(2):
        browser.find_element("xpath", "//button[text()='IQM ↑']").click()
    assert texts(browser, "#t1 td:first-child") == AWKWARD[1::-1]
    assert len(browser.find_elements("tag name", "script")) == 1
    assert browser.get_log("browser") == []


def test_several_scores_sort_under_their_targets_and_show_in_a_notebook(browser, tmp_path):
    results = [made([[1 + k, 2]], x, target=t) for k, x in enumerate(AWKWARD) for t in AWKWARD[:2]]
    board, page = leaderboard(results, score="hv,eu", format="html"), tmp_path / "board.html"
    page.write_text(board, encoding="utf-8")
    browser.get(page.as_uri())
    browser.find_element("xpath", "//button[text()='EU ↑']").click()
    browser.find_element("xpath", "//button[text()='EU ↑']").click()
    assert texts(browser, "td:first-child") == AWKWARD
    page.write_text(f'<meta charset="utf-8">{board._repr_html_()}', encoding="utf-8")
    browser.get(page.as_uri())
    assert texts(browser, "th[colspan='2']") == AWKWARD[:2]
    assert texts(browser, "td:first-child") == AWKWARD[::-1]
    assert browser.find_elements("tag name", "script") == []
