"""Run the examples in the docs. A `text` block is the output of the block before it."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import pysave
from tests.oracles import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = [
    "solve",
    "export",
    "compare",
    "benchmark",
    "diagnose",
    "scenarios",
    "sensitivity",
    "solvers",
    "reproduce",
]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def steady(output):
    """Blank the figures that vary with the machine."""
    return re.sub(r"\S+ (s to|iteration)s?", r"_ \1", output)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in text_of(page)], ids=lambda page: page.name
)
def test_examples(page, cli, capfd, clone):
    names, output = {}, None
    for language, file, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            output = capfd.readouterr().out
        elif language == "text":
            assert steady(output) == steady(code)
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line.split("&&")[-1])
                if Path(program).name != "pytest":  # which .ci/run calls, with its installation
                    assert Path(program).name == "pysave"
                    status, output, err = cli(*arguments)
                    assert (status, err) == (0, ""), line
        elif language != "console":  # which is for the commands that install things
            assert language in ("toml", "csv")
            Path(file := file or "unnamed.toml").write_text(code, encoding="utf-8")
            if language == "toml":
                assert pysave.solve(pysave.load(file)).status in ("solved", "global_minimum")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example_that_runs_in_an_empty_folder(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = cli(command, "--help")[1].split("Example: pysave ")[1]
    assert example.startswith(command)
    assert cli(*example.split())[0] == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", text_of(page)):
            assert (linked := page.parent / target).exists(), f"{page.name}: {target}"
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in text_of(linked).lower()
    assert all(f"({page.relative_to(ROOT).as_posix()})" in text_of(PAGES[0]) for page in PAGES[1:])
