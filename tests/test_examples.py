"""Every script and every example in the docs runs."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import linksim
from linksim.study import executors
from linksim.study.toml_text import parse_toml

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted([*ROOT.glob("scenarios/*.py"), *ROOT.glob("benchmarks/*.py")])
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--small", "--out", "out"])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"─\s+.*\d", capsys.readouterr().out), "it prints a table"
    assert script.parent.name == "benchmarks" or any(tmp_path.glob("out/**/*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(executors.loky, "cpu_count", lambda: 1)
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(examples(page, "python")):
        if saved := re.match(r"# (\w+\.py)\n", code):
            Path(saved[1]).write_text(code, "utf-8")
        exec(compile(code, f"{page.name}, example {number + 1}", "exec"), namespace)
    for text in examples(page, "toml"):
        tables = parse_toml(text, page.name)
        if "schemes" in tables and "system" in tables:
            linksim.run(tables | {"stop": {"realizations": 1}}, progress=False)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
