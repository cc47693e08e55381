"""Tables as an Excel workbook that opens ready to read."""

import io
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pysave._display import Table
from pysave._spelling import verbatim
from pysave.io._files import replacing

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # of a sheet, in Excel
_DIGITS = 6  # that are shown of a column's largest number; the cells hold 16
_PLAIN = 1e-4, 1e12  # numbers outside this range read better with an exponent
_WIDTHS = 11, 80  # of a column, in characters
_LINE, _TALLEST = 15, 409  # points: a line of text, and the highest row that Excel takes
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_IN_ESCAPE = re.compile("(?<=_)(?=x[0-9A-Fa-f]{4}_)")  # Excel reads _x0041_ as A


def write_workbook(path: Path, tables: Mapping[str, Table]) -> None:
    """Write a sheet for each table. One that is too large goes on in further sheets."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    book.properties.creator = "pysave"
    for title, table in tables.items():
        for k, part in enumerate(_parts(table), 1):
            _fill(book.create_sheet(title if k == 1 else f"{title} {k}"), part)
    book.save(data := io.BytesIO())
    with replacing(path) as (scratch,):
        scratch.write_bytes(data.getbuffer())


def _parts(table: Table) -> Iterator[Table]:
    """Cut a table to the size of sheets, each of which repeats the header and the labels."""
    if len(table.header) <= _MOST_COLUMNS and len(table.rows) < _MOST_ROWS:
        yield table
        return
    for top in range(0, len(table.rows), _MOST_ROWS - 1):
        for left in range(1, len(table.header), _MOST_COLUMNS - 1):
            header, *rows = (
                [row[0], *row[left : left + _MOST_COLUMNS - 1]]
                for row in (table.header, *table.rows[top : top + _MOST_ROWS - 1])
            )
            yield replace(table, rows=rows, header=header)


def _fill(sheet: Any, table: Table) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    bold, shade = Font(name="Calibri", size=11, bold=True), PatternFill("solid", fgColor="E3E9F1")
    columns = [
        _Column(sheet, values, mixed=not table.header) for values in zip(*table.rows, strict=True)
    ]
    for k, column in enumerate(columns):
        width = max(column.width, len(table.header[k]) if table.header else 0) + 3
        sheet.column_dimensions[get_column_letter(k + 1)].width = min(
            max(width, _WIDTHS[0]), _WIDTHS[1]
        )
    sheet.sheet_properties.pageSetUpPr.fitToPage = len(columns) <= 12
    sheet.page_setup.fitToHeight = 0
    if table.header:
        sheet.freeze_panes = "B2"
        cells = [_text(sheet, label) for label in table.header]
        for cell, column in zip(cells, columns, strict=True):
            cell.font, cell.fill, cell.alignment = bold, shade, column.alignment
        sheet.append(cells)
    for k, row in enumerate(table.rows, 1):
        cells = [column.cell(value) for column, value in zip(columns, row, strict=True)]
        if not table.header:  # facts, some of which are sentences
            cells[0].font = bold
            for cell in filter(None, cells):
                cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
            lines = max(len(textwrap.wrap(str(value), _WIDTHS[1])) for value in row)
            sheet.row_dimensions[k].height = min(_LINE * lines, _TALLEST)
        sheet.append(cells)


class _Column:
    """Numbers in one format, so that their points line up. `mixed` ones are unrelated."""

    def __init__(self, sheet: Any, values: Sequence[Any], mixed: bool) -> None:
        from openpyxl.styles import Alignment

        sizes = [abs(v) for v in values if isinstance(v, int | float) and math.isfinite(v)]
        largest = max((size for size in sizes if size < _PLAIN[1]), default=0)
        before = math.floor(math.log10(largest)) + 1 if largest >= _PLAIN[0] else 1
        decimals = max(_DIGITS - before, 2)
        plain = [size for size in sizes if size >= _PLAIN[0]]
        while decimals and all(math.isclose(round(v, decimals - 1), v) for v in plain):
            decimals -= 1
        self.least = max(_PLAIN[0], 0 if mixed else 0.6 / 10**decimals)  # less would look like 0
        self.sheet = sheet
        self.alignment = Alignment("right") if sizes else Alignment("left", indent=1)
        self.width = max(
            [
                max(before, 1) * 4 // 3 + decimals + 2,
                *(len(v) for v in values if isinstance(v, str)),
            ]
        )
        # Styling a cell is slow, and each row is written at once, so these two serve all rows.
        self.fixed, self.scientific = _blank(sheet), _blank(sheet)
        self.fixed.number_format = "General" if mixed else f"#,##0.{'0' * decimals}".rstrip(".")
        self.scientific.number_format = "0.00E+00"

    def cell(self, value: Any) -> Any:
        if value is None or value != value:
            return None
        if isinstance(value, str) or math.isinf(value):
            cell = _text(self.sheet, verbatim(value))
            cell.alignment = self.alignment
            return cell
        plain = value == 0 or self.least <= abs(value) < _PLAIN[1]
        cell = self.fixed if plain else self.scientific
        cell.value = value
        return cell


def _blank(sheet: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    return WriteOnlyCell(sheet)


def _text(sheet: Any, text: str) -> Any:
    """Return a cell that stays text, even if it looks like a formula and is edited."""
    from openpyxl.cell.rich_text import CellRichText

    cell = _blank(sheet)
    # Every reader joins runs of text, whereas openpyxl would not undo the escape _x005F_.
    runs = _IN_ESCAPE.split(_NOT_XML.sub("\ufffd", text))
    cell.value = CellRichText(runs) if len(runs) > 1 else runs[0]
    cell.data_type = "s"
    if text.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True
    return cell
