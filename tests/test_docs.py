"""The manual's examples run: Python blocks, `mo-lss` lines and those in docstrings."""

import doctest
import importlib
import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from mo_lss import __version__
from mo_lss.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)
STUDY = "results/study/final"
EXTRAS = ("morl_baselines", "stormpy", "moviepy")


def examples(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for skipped, language, code in found if not skipped]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        for extra in EXTRAS:
            if extra in code and os.environ.get("CI") != "true":
                pytest.importorskip(extra)
        if STUDY in code:
            shutil.copytree(ROOT / STUDY, STUDY)
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in re.findall(r"(?:^|&& )mo-lss (.*)", code.replace("\\\n", ""), re.MULTILINE):
            assert main(shlex.split(line, comments=True)) == 0, line


def test_the_readme_shows_what_its_command_prints(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    opening = PAGES[0].read_text(encoding="utf-8").partition("\n## ")[0]
    assert main(shlex.split(re.search(r"&& mo-lss (.*)", opening)[1])) == 0
    shown = re.search(r"(?m)(?:^\|.*\n)+", opening)[0]
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [*PAGES, *(ROOT / "results").glob("*.md")], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', text):
        path = page.parent / name if name else page
        assert path.exists(), name
        assert not anchor or anchor in anchors(path), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    manual = PAGES[0].read_text(encoding="utf-8").partition("## Manual")[2]
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in manual] == []


def test_the_citation_is_of_this_version():
    assert f"version: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_examples_in_docstrings():
    attempted = 0
    for base, package in ((ROOT, "mo_lss"), (ROOT / "envs", "mo_lss_envs")):
        for path in (base / package).rglob("*.py"):
            if ">>> " in path.read_text(encoding="utf-8"):
                name = ".".join(path.relative_to(base).with_suffix("").parts)
                outcome = doctest.testmod(importlib.import_module(name.removesuffix(".__init__")))
                assert outcome.failed == 0, name
                attempted += outcome.attempted
    assert attempted


def test_the_api_page_is_current():
    made = runpy.run_path(str(ROOT / "scripts" / "make_api_docs.py"))["page"]()
    current = (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == made
    assert current, "run scripts/make_api_docs.py"


def test_the_page_on_queries_shows_what_its_command_prints(capsys):
    main(["run", "deep_sea_probabilistic.5-100", "--require", "fuel<=4"])
    page = (ROOT / "docs" / "queries.md").read_text(encoding="utf-8")
    assert re.search(r"```text\n(.*?)```", page, re.DOTALL)[1] in capsys.readouterr().out
