"""Tables in every format, for the objects of every layer that print themselves."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import accumulate, groupby
from typing import Any

from pysave._spelling import as_latex, encodable, printable, verbatim

FAILED = "†"  # follows the figures of a run that failed
_FIGURE = re.compile(rf"|(-|[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf)){FAILED}?")


class Best(str):
    """A cell that is set in bold."""


def brief(values: Any, digits: int = 8, keep: int = 3) -> str:
    """Return a vector on one line, without its middle if it is long."""
    if len(values) <= 2 * keep + 2:
        return "[" + ", ".join(f"{v + 0.0:.{digits}g}" for v in values) + "]"
    head, tail = (brief(part, digits, keep) for part in (values[:keep], values[-keep:]))
    return f"{head[:-1]}, ..., {tail[1:]}"


def excerpt(count: int, keep: int = 10) -> list[int | None]:
    """Return the positions that a list shows, with None for its middle if it is long."""
    if count <= 2 * keep + 2:
        return list(range(count))
    return [*range(keep), None, *range(count - keep, count)]


def few(items: Sequence[str], most: int = 5) -> str:
    """Return the first items with commas, and the count of the others."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cell(value: Any, digits: int = 6) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, Best):
        return value
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return " ".join(verbatim(value).split())


@dataclass(frozen=True)
class Table:
    """Rows of cells, the first of which is the row's label. Floats are shown to `digits`."""

    title: str
    rows: Sequence[Sequence[Any]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()
    digits: int = 6
    groups: Sequence[str] = ()  # a heading over each column; equal neighbours share theirs

    def cells(self) -> list[list[str]]:
        return [[cell(value, self.digits) for value in row] for row in self.rows]

    def figures(self) -> list[bool]:
        """Return whether each column holds figures, which line up on the right."""
        columns = list(zip(*self.cells(), strict=True)) or [()] * len(self.header)
        return [
            bool(k and self.header and any(column)) and all(map(_FIGURE.fullmatch, column))
            for k, column in enumerate(columns)
        ]

    def text(self) -> str:
        """Return the table in the characters that standard output can take."""
        encoding = getattr(sys.stdout, "encoding", None)
        rows = [list(map(cell, self.header)), *self.cells()] if self.header else self.cells()
        rows = [[encodable(text, encoding) for text in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if self.header:
            rows.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines = [cell(self.title), *lines, *map(cell, self.notes)]
        return encodable("\n".join(filter(None, lines)), encoding)

    def html(self) -> str:
        sides = [f' style="text-align:{"right" if f else "left"}"' for f in self.figures()]

        def line(row: Sequence[str], tag: str) -> str:
            tags = ["th", *[tag] * (len(row) - 1)]
            cells = zip(tags, sides, map(escape, row), strict=True)
            return f"<tr>{''.join(f'<{t}{side}>{text}</{t}>' for t, side, text in cells)}</tr>"

        caption = f'<caption style="text-align:left">{escape(self.title)}</caption>'
        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(line(row, "td") for row in self.cells())
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        if not (self.title or head or body):
            return notes
        return f"<table>{caption if self.title else ''}{head}{body}</table>{notes}"

    def csv(self) -> str:
        """Keep every digit, and keep a spreadsheet from running text as a formula."""
        rows = [[_inert(value) for value in row] for row in (self.header, *self.rows)]
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        return text.getvalue()

    def markdown(self) -> str:
        def inert(text: str) -> str:
            safe = re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
            return f"**{safe}**" if isinstance(text, Best) else safe

        header = (
            map(" ".join, zip(self.groups, self.header, strict=True))
            if self.groups
            else self.header
        )
        rows = [list(map(inert, row)) for row in (map(cell, header), *self.cells())]
        rows.insert(1, ["---:" if figure else "---" for figure in self.figures()])
        notes = "".join(f"\n{inert(cell(note))}\n" for note in self.notes)
        return "".join(f"| {' | '.join(row)} |\n" for row in rows) + notes

    def latex(self) -> str:
        """Return a tabular. One with groups of columns needs the package booktabs."""
        figures, width = self.figures(), len(self.header)
        top, middle, bottom = (
            rf"\{r}rule" if self.groups else r"\hline" for r in ("top", "mid", "bottom")
        )
        head = [_latex_row(map(as_latex, map(cell, self.header)))]
        if self.groups:
            spans = [(as_latex(cell(name)), len(list(run))) for name, run in groupby(self.groups)]
            ends = accumulate(span for _, span in spans)
            rules = (
                rf"\cmidrule(lr){{{end - span + 1}-{end}}}"
                for (name, span), end in zip(spans, ends, strict=True)
                if name
            )
            over = (rf"\multicolumn{{{span}}}{{c}}{{{name}}}" for name, span in spans)
            head = [_latex_row(over), " ".join(rules), *head]
        body = [
            _latex_row(_typeset(c) if f else as_latex(c) for c, f in zip(row, figures, strict=True))
            for row in self.cells()
        ]
        notes = [
            _latex_row([rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {as_latex(cell(note))}}}"])
            for note in self.notes
        ]
        begin = rf"\begin{{tabular}}{{{''.join('r' if figure else 'l' for figure in figures)}}}"
        return "\n".join([begin, top, *head, middle, *body, bottom, *notes, "\\end{tabular}\n"])

    def frame(self) -> Any:
        """Return a pandas DataFrame, indexed by the labels."""
        try:
            import pandas
        except ImportError:
            message = "to_frame needs pandas. Install it with: pip install pandas"
            raise ImportError(message, name="pandas") from None
        return pandas.DataFrame(self.rows, columns=self.header).set_index(self.header[0])


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _typeset(figure: str) -> str:
    """Return a number as a paper prints it."""
    number = figure.removesuffix(FAILED)
    text = "--" if number == "-" else as_latex(number).replace("inf", r"$\infty$")
    if power := re.fullmatch(r"(.*)e([-+]?\d+)", number):
        text = rf"${power[1]} \times 10^{{{int(power[2])}}}$" if float(power[1]) else "0"
    elif re.fullmatch(r"-[\d.]+", number):
        text = f"${number}$"
    if isinstance(figure, Best):
        return rf"\textbf{{\boldmath {text}}}" if "$" in text else rf"\textbf{{{text}}}"
    return text if number == figure else text + r"\rlap{$^\dagger$}"


def _inert(value: Any) -> Any:
    if value != value:
        return None
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    if isinstance(value, str):
        value = verbatim(value)
    return f"'{value}" if risky else value


class Displayed:
    """Gives a class with `_tables` its look in a terminal and in a notebook."""

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())
