"""Random problems in tables as people and programs save them, each with its right reading.

Nothing here uses pysave. A reading maps the keys of a problem file to their numbers.
"""

import numpy as np
import openpyxl

WORDS = ["north", "Süd", "bus 7", "x1", "source", "2020 Q1", "dry", "wet", "base", "peak", "east"]
MISLEADING = ["min", "likely", "max", "S", "E", "N", "low", "all", "median", "n", "var"]
LABELS = {
    "from 0": lambda rng, n: list(range(n)),
    "from 1": lambda rng, n: list(range(1, n + 1)),
    "ids": lambda rng, n: rng.choice(range(100, 999), n, replace=False).tolist(),
    "years": lambda rng, n: list(range(2020, 2020 + n)),
    "codes": lambda rng, n: [f"{k + 7:03}" for k in range(n)],
    "nodes": lambda rng, n: [f"node {k}" for k in range(n)],
    "words": lambda rng, n: rng.choice(WORDS, n, replace=False).tolist(),
    "misleading words": lambda rng, n: rng.choice(MISLEADING, n, replace=False).tolist(),
    "days": lambda rng, n: [f"{k + 1}/3" for k in range(n)],
    "months": lambda rng, n: [f"2024/{k + 1}" for k in range(n)],
    "dates": lambda rng, n: [f"2024-03-{k + 1:02}" for k in range(n)],
    "brackets": lambda rng, n: [f"({k + 1})" for k in range(n)],
    "percentages": lambda rng, n: [f"{10 * k + 5}%" for k in range(n)],
    "prices": lambda rng, n: [f"${5 * k + 5}" for k in range(n)],
    "sections": lambda rng, n: [f"1.{k + 1}" for k in range(n)],
    "ranges": lambda rng, n: [f"{k}-{k + 1}" for k in range(n)],
}
NUMBERS = {
    "decimals": lambda rng, shape: (rng.normal(size=shape) * 10).round(2),
    "whole": lambda rng, shape: rng.integers(-50, 50, shape),
    "small": lambda rng, shape: rng.integers(0, 4, shape),
    "tens": lambda rng, shape: 10 * np.arange(np.prod(shape)).reshape(shape),
    "halves": lambda rng, shape: np.arange(np.prod(shape)).reshape(shape) / 2,
    "thousands": lambda rng, shape: (rng.normal(size=shape) * 3000).round(1),
}
SPELLINGS = {
    "plain": "{:g}".format,
    "pointed": "{:.2f}".format,
    "exponent": "{:.6e}".format,
    "money": "${:g}".format,
    "percent": lambda v: f"{100 * v:.10g}%",
    "accounts": lambda v: f"({-v:g})" if v < 0 else f"{v:g}",
    "fractions": lambda v: f"{2 * v:g}/2" if v % 1 == 0.5 else f"{v:g}",
}
SURROUNDINGS = {
    "none": lambda rows: rows,
    "title": lambda rows: [["Market data"], *rows],
    "title apart": lambda rows: [["Results of run 3"], [], *rows],
    "title with a year": lambda rows: [["Forecast for", 2030], [], *rows],
    "comment": lambda rows: [["# made by hand"], *rows],
    "source": lambda rows: [*rows, ["Source: survey"]],
    "footnote": lambda rows: [*rows, [], ["Prepared in May"]],
    "margin": lambda rows: [["", *row] for row in rows],
    "empty rows": lambda rows: [line for row in rows for line in (row, [])],
}
SUMMARIES = {"Total": np.sum, "Sum": np.sum, "All": np.sum, "Mean": np.mean, "Average": np.mean}
FORMATS = {
    "commas": ("csv", ",", "."),
    "semicolons": ("csv", ";", "."),
    "German": ("csv", ";", ","),
    "tabs": ("tsv", "\t", "."),
    "spaces": ("txt", " ", "."),
    "spaces, decimal commas": ("csv", " ", ","),
    "workbook": ("xlsx", "", "."),
}


class Writer:
    """Writes the tables of one problem in one random style."""

    def __init__(self, seed, folder):
        self.rng, self.folder = np.random.default_rng(seed), folder
        self.style = {}
        self.draw = self.pick("numbers", NUMBERS)
        self.spell = self.pick("spelling", SPELLINGS, 0.7)
        self.around = self.pick("surroundings", SURROUNDINGS, 0.5)
        self.suffix, self.separator, self.mark = self.pick("format", FORMATS, 0.2)
        self.name = self.pick("labels", LABELS)
        self.index, self.header = self.rng.random(2) < 0.6
        self.corner = str(self.rng.choice(["", "name"]))

    def pick(self, what, choices, first=0.0):
        """Return one of the choices, with an extra chance for the first."""
        k = 0 if self.rng.random() < first else self.rng.integers(len(choices))
        self.style[what] = list(choices)[k]
        return choices[self.style[what]]

    def labels(self, n):
        return self.name(self.rng, n)

    def numbers(self, *shape):
        return self.draw(self.rng, shape).astype(float)

    def table(self, name, values, rows, columns, *, named=False, summed=False):
        """Write a table, and return its file's name. A `named` one always has its header."""
        if summed and self.index and len(values) > 2 and self.rng.random() < 0.15:
            summary = self.pick("summary", SUMMARIES)(values, axis=0).round(4)
            values, rows = np.vstack([values, summary]), [*rows, self.style["summary"]]
        lines = [[self.cell(v) for v in row] for row in values.tolist()]
        if self.index:
            lines = [[label, *line] for label, line in zip(rows, lines, strict=True)]
        if self.header or named:
            lines.insert(0, [self.corner] * int(self.index) + list(columns))
        self.save(path := self.folder / f"{name}.{self.suffix}", self.around(lines))
        return path.name

    def cell(self, value):
        return value if self.suffix == "xlsx" else self.spell(value).replace(".", self.mark)

    def save(self, path, lines):
        if self.suffix == "xlsx":
            book = openpyxl.Workbook()
            for line in lines:
                book.active.append([None if cell == "" else cell for cell in line])
            book.save(path)
            return
        if self.separator == " ":  # a label with a space is quoted, and a title is not
            lines = [
                [f'"{c}"' if " " in str(c) and len(line) > 1 else c for c in line] for line in lines
            ]
        text = "".join(self.separator.join(map(str, line)) + "\n" for line in lines)
        path.write_text(text, encoding="utf-8")

    def vector(self, name, values, labels, *, summed=False):
        title = [0, "load"][self.rng.integers(2)]
        if self.rng.random() < 0.2:
            return self.table(name, values[None], [title], labels)
        return self.table(name, values[:, None], labels, [title], summed=summed)


def equation(w, n):
    A, b, labels = w.numbers(n, n), w.numbers(n), w.labels(n)
    text = f"A = '{w.table('A', A, labels, labels)}'\nb = '{w.vector('b', b, labels, summed=True)}'"
    return text, {"A": A, "b": b}


def vector_alone(w, n):
    b = w.numbers(n)
    return f"A = 'identity'\nb = '{w.vector('b', b, w.labels(n))}'", {"b": b}


def bounds(w, n):
    M, upper, labels = w.numbers(n, n), w.numbers(n) + 0.0, w.labels(n)
    files = w.table("M", M, labels, labels), w.vector("upper", upper, labels)
    text = f"M = '{files[0]}'\nq = {[1] * n}\nlower = -inf\nupper = '{files[1]}'"
    return text, {"M": M, "upper": upper}


def outcomes(w, n):
    values, labels = w.numbers(n), w.labels(n)
    text = "A = [[5]]\nb = [0]\n[[omega]]\ndistribution = 'discrete'\nb = [1]\n"
    text += f"values = '{w.vector('values', values, labels, summed=True)}'\n"
    if w.rng.random() < 0.3:
        weights = w.rng.multinomial(20, np.ones(n) / n) / 20
        text += f"probabilities = '{w.vector('p', weights, labels)}'"
        return text, {"values": values, "probabilities": weights}
    return text, {"values": values}


def joint_outcomes(w, n):
    values = w.numbers(n, 2)
    columns = w.labels(2) if w.rng.random() < 0.5 else ["u", "v"]
    text = "A = [[5]]\nb = [0]\n" + "[[omega]]\njoint = 'j'\nb = [1]\n" * 2
    file = w.table("values", values, w.labels(n), columns, summed=True)
    return text + f"[joint.j]\ndistribution = 'discrete'\nvalues = '{file}'", {"values": values}


def observations(w, n):
    values = w.numbers(n, int(w.rng.integers(1, 3)))
    columns = ["load", "wind"][: values.shape[1]]
    file = w.table("observed", values, w.labels(n), columns, named=True, summed=True)
    terms = "".join(f"[[omega]]\ncolumn = '{name}'\nb = [1]\n" for name in columns)
    return f"A = [[5]]\nb = [0]\nobservations = '{file}'\n{terms}", {"values": values}


def scenarios(w, n):
    values = w.numbers(n, 2)
    file = w.table("scenarios", values, w.labels(n), ["oil", "gas"], named=True, summed=True)
    text = f"M = 'identity'\nq = [1, 2]\nnames = ['oil', 'gas']\nscenarios = '{file}'"
    return text, {"values": values}


PROBLEMS = {
    f.__name__: f
    for f in (equation, vector_alone, bounds, outcomes, joint_outcomes, observations, scenarios)
}


def write(seed, folder):
    """Write problem.toml and its tables. Return the right reading, and the style."""
    writer = Writer(seed, folder)
    text, right = writer.pick("problem", PROBLEMS, 0.1)(writer, int(writer.rng.integers(2, 10)))
    (folder / "problem.toml").write_text(text)
    return right, writer.style
