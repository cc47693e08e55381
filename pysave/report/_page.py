"""The HTML report: one page that needs no other file and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

from pysave._display import Table, counted
from pysave._version import __version__
from pysave.analysis._compare import Comparison
from pysave.analysis._sweep import Sweep
from pysave.io import _metadata as metadata
from pysave.problem._problem import Problem
from pysave.report._sections import sections
from pysave.solvers._result import Result

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
  max-width: 62rem; margin: 0 auto; padding: 1rem 1rem 2rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .3rem }
h1 + p { margin-top: 0 }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .4rem; break-after: avoid }
.verdict { border-left: 4px solid #b7791f; background: #fdf6e7; padding: .7rem 1rem }
.verdict.good { border-color: #2f855a; background: #eef8f1 }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e3e6ea; vertical-align: top }
th { font-weight: 600 }
th:first-child { padding-left: 0; position: sticky; left: 0; background: #fff }
thead th { border-bottom: 2px solid #8c959f }
th, thead + tbody td { white-space: nowrap }
@media (max-width: 40rem) {
  tbody th { white-space: normal; max-width: 10rem } }
h1 + p, footer, figcaption, .note { color: #57606a; font-size: .9rem }
.note { margin: .4rem 0 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr));
  gap: 1.5rem; margin-top: 1.8rem }
figure { margin: 0; max-width: 34rem; break-inside: avoid }
img { width: 100% }
footer { margin-top: 2rem }
"""


def page(problem: Problem | None, answer: metadata.Answer) -> str:
    """Return the verdict, the answer, its plots, and last how it came about."""
    tables, plots = sections(problem, answer)
    title, kind, sources, details = "Result", "Result", "", {}
    if problem is not None:
        title, kind = metadata.title_of(problem), metadata.kind_of(problem)
        sources = metadata.sources_of(problem)
        details["Problem"] = _facts(metadata.problem_facts(problem))
    if isinstance(answer, Sweep) and answer.first_stage:
        kind += " in two stages"
    parts = kind, sources and f"from {sources}", metadata.today()
    subtitle = " · ".join(part for part in parts if part and part != title)
    if not isinstance(answer, Comparison):
        details["Run"] = _facts(metadata.run_facts(answer))
    figures = "".join(_figure(*each) for each in plots)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>\n<p>{escape(subtitle)}</p>",
            _verdict(problem, answer),
            *(_section(*each) for each in tables.items()),
            f'<div class="plots">{figures}</div>' if plots else "",
            *(_section(*each) for each in details.items()),
            f"<footer>Made by pysave {__version__}.</footer>\n</body>\n</html>\n",
        ]
    )


def _verdict(problem: Problem | None, answer: metadata.Answer) -> str:
    good, text = metadata.is_good(problem, answer), metadata.verdict_of(answer)
    if isinstance(answer, Comparison):
        headline = f"{len(answer.results)} of {len(answer._rows())} solvers ran."
    elif answer.status == "solved":
        headline = "Solved."
    elif isinstance(answer, Sweep) and answer.solved.any():
        headline = "Partly solved."
    else:
        headline = "Best compromise." if good else "Not solved."
    if isinstance(answer, Result) and good and (bounds := metadata.bounds_of(problem, answer)):
        held = int((bounds["at bound"] != "").sum())
        text += f" A bound binds for {held:,} of {counted(answer._own.size, 'unknown')}."
    mood = "verdict good" if good else "verdict"
    return f'<p class="{mood}"><strong>{headline}</strong> {escape(text)}</p>'


def _facts(facts: Mapping[str, Any]) -> Table:
    rows = [(key, f"{v:,}" if isinstance(v, int) else v) for key, v in facts.items() if v != ""]
    return Table("", rows)


def _section(heading: str, table: Table) -> str:
    """Keep the notes outside the table's box, which scrolls on a narrow screen."""
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in table.notes)
    grid = Table("", table.rows, table.header, digits=table.digits).html()
    return f'<h2>{escape(heading)}</h2>\n<div class="table">{grid}</div>{notes}'


def _figure(caption: str, draw: Callable[..., Any]) -> str:
    from matplotlib.figure import Figure

    figure = Figure((4.6, 3.3), layout="constrained")
    with warnings.catch_warnings():  # the tables have the name of which the font lacks a letter
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(ax=figure.subplots())
        figure.savefig(image := io.BytesIO(), format="png", dpi=200)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    text = escape(caption)
    return f'<figure><figcaption>{text}</figcaption><img src="{source}" alt="{text}"></figure>'
