"""The table of ``pysave solvers``."""

from typing import Any

from pysave._display import Table

_WORDS = {True: "yes", False: "no", None: ""}


def inventory_table(rows: list[dict[str, Any]]) -> Table:
    cells = [
        [r["solver"], _WORDS[r["installed"]], _WORDS[r["licensed"]], ", ".join(r["formulations"])]
        for r in rows
    ]
    header = ["solver", "installed", "licensed", "formulations, the best suited first"]
    return Table("", cells, header, [r["note"] for r in rows if r["note"]])
