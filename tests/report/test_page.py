from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import sparse, stats

import pysave
from pysave import Problem

NAME = "<script>alert('$x$')</script> & \"co\""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(cli, tmp_path):
    def run(problem, *command):
        pysave.save(problem, tmp_path / "p.toml")
        status, _, err = cli(*command, tmp_path / "p.toml", "--report", tmp_path / "r.html")
        assert err == ""
        return status, Page((tmp_path / "r.html").read_text(encoding="utf-8"))

    return run


@pytest.mark.parametrize(
    ("command", "verdict", "plots"),
    [
        (["solve"], "no other x is better", 3),
        (["compare", "--solvers", "ipopt,newton,<script>"], "no other x is better", 2),
        (["scenarios"], "A root was found for each", 1),
    ],
)
def test_page_stands_alone_and_names_stay_text(report, command, verdict, plots):
    problem = Problem.affine(3 * np.eye(2), [1, 2], omega=stats.norm(), db=[[1, 0]], name=NAME)
    status, page = report(problem, *command)
    assert status == 0
    assert NAME in page.text
    assert verdict in page.text
    assert not page.tags & {"script", "link", "iframe"}
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * plots


@pytest.mark.parametrize(
    ("command", "status", "verdict"),
    [
        (["scenarios"], 1, "No root was found for 2 of the 2"),
        (["compare", "--solvers", "absent"], 2, "No solver gave a result"),
        (["solve", "--formulation", "ev-mpec"], 1, "infeasible"),
    ],
)
def test_page_reports_a_failure(report, command, status, verdict):
    found, page = report(Problem.from_scenarios([[[0]]] * 2, [[1], [2]]), *command)
    assert found == status
    assert verdict in page.text


def test_page_shows_every_entry_of_a_modest_x(report):
    _, page = report(Problem(2 * np.eye(20), np.arange(20)), "solve")
    assert str(list(range(20))) in page.text


def test_notebook_display_is_brief_and_escaped():
    n = 20_000
    A = 3 * sparse.eye_array(n)
    problem = Problem.affine(A, np.ones(n), omega=stats.uniform(), db=[np.ones(n)], name=NAME)
    result = pysave.solve(problem, solver="newton")
    sweep, table = pysave.solve_scenarios(problem, samples=4), pysave.compare(problem, ["newton"])
    for shown in (problem, result, sweep, table, pysave.evaluate(problem, result.x)):
        page = Page(shown._repr_html_())
        assert "table" in page.tags
        assert "script" not in page.tags
        assert len(page.text) < 1000
        assert len(repr(shown)) < 1500
    assert NAME in Page(problem._repr_html_()).text
