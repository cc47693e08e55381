"""Worksheets of .xlsx, .xls and .ods files. A formula counts as the value saved with it."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from pysave._errors import InputError
from pysave.io.arrays._cells import UNCOMPUTED, Cells
from pysave.io.arrays._spec import Ambiguous, ArraySpec, ParsedArray, check_bytes, choose, damage
from pysave.io.arrays._table import agreed
from pysave.problem._labels import key

_CELL = r"\$?([A-Z]{1,3})\$?(\d{1,7})"
_RANGE = re.compile(rf"(?:(.*)!)?{_CELL}:{_CELL}", re.IGNORECASE)
# A cell of .xlsx that holds an error or a formula, and the value that was saved with it.
_SPECIAL = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")(?=[^>]*?\bt="(\w+)"|)[^>]*(?<!/)>\s*'
    rb"(?:(<(?:\w+:)?f)\b(?:[^>]*/>|[^>]*>([^<]*)<[^>]*>)\s*|(?(3)(?=<(?:\w+:)?v>#)|(?!)))"
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ROWS_REPEATED = f"{_TABLE}number-rows-repeated"


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


class Workbook:
    """Parses each sheet at most once, and only when it is needed."""

    def __init__(self, data: bytes, archive: zipfile.ZipFile | None) -> None:
        from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

        self._archive, self._sheets = archive, dict[str, Any]()
        with _guarded():
            try:
                self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            except PasswordError:
                raise InputError("It has a password. Save a copy without one.") from None
        worksheet = SheetTypeEnum.WorkSheet
        self.names = [sheet.name for sheet in self._book.sheets_metadata if sheet.typ == worksheet]
        self.used: set[str] = set()

    def filled(self) -> list[str]:
        return [name for name in self.names if name in self.used or self._holds_data(name)]

    def _tables(self, role: str) -> list[str]:
        """Return the sheets to choose from. One of words alone, such as a read-me, is no table."""
        names = self.filled()
        if len(names) < 2 or key(role) in map(key, names):
            return names
        return list(filter(self._holds_numbers, names)) or names

    def _holds_numbers(self, name: str) -> bool:
        with _guarded():
            cells = (cell for row in self._sheet(name).iter_rows() for cell in row)
            return any(re.fullmatch(r"\W*\d[\d\Wde]*", str(cell), re.IGNORECASE) for cell in cells)

    def _holds_data(self, name: str) -> bool:
        try:
            return self._sheet(name).start is not None
        except InputError:  # which matters only if the sheet is read
            return True

    def _sheet(self, name: str) -> Any:
        if name not in self._sheets:
            with _guarded():
                self._sheets[name] = self._book.get_sheet_by_name(name)
        return self._sheets[name]

    def read(self, part: str | None, wanted: ArraySpec) -> ParsedArray:
        """`part` is a sheet, a range, a column's name, Sheet1!B2:D4 or Sheet1:column."""
        name, window = part, None
        if ranged := _RANGE.fullmatch(part or ""):
            name = ranged[1] and ranged[1].strip("'")
            window = int(ranged[3]), int(ranged[5]), _column(ranged[2]), _column(ranged[4])
        elif part and wanted.kind != "matrix" and key(part) not in map(key, self.names):
            sheet, column = [None, *re.split("[:!]", part, maxsplit=1)][-2:]
            if not wanted.by_name and (sheet or len(self.filled()) == 1):
                name, wanted = sheet, replace(wanted, columns=(str(column),))
        name = choose("sheet", self.names if name else self._tables(wanted.role), name, wanted.role)
        self.used.add(name)
        left, rows = self._rows(name, window, wanted)
        # Numbers that were typed as text have a decimal mark to find.
        texts = (c for _, row in rows if str in set(map(type, row)) for c in row if type(c) is str)
        commas = any(
            "," in text and re.fullmatch(r"\W*[\d\W]*\d,\d[\d\W]*", text) for text in texts
        )
        marks = wanted.layout.decimal or (".," if commas else ".")

        def reading(mark: str) -> Cells:
            cells = Cells.of(rows, mark, sheet=True, first_column=left)
            cells.keep_spellings(dict(rows).__getitem__, wanted.labels)
            if wanted.infinite and not window:
                return replace(cells, last_line=max(cells.last_line, self._last_line(name)))
            return cells

        try:
            return agreed(map(reading, marks), wanted, commas=commas)
        except InputError as error:
            hint = f" To read a part of the sheet, give its cells, as in 'FILE:{name}!B2:D4'."
            whole = not (ranged or wanted.by_name or isinstance(error, Ambiguous))
            raise InputError(f"Sheet {name!r}: {error}{hint * whole}") from None

    def _rows(
        self, name: str, window: tuple[int, int, int, int] | None, wanted: ArraySpec
    ) -> tuple[int, list[tuple[int, list[Any]]]]:
        """Return the first column, and the rows with their numbers."""
        sheet = self._sheet(name)
        above, left = sheet.start or (0, 0)
        check_bytes(8 * sheet.height * sheet.width)
        with _guarded():
            rows = dict(enumerate(sheet.to_python(), above + 1))
            unread = list(self._unread(name))
        # Then a missing value shows in the shape. Among bounds it would pass for no bound.
        sized = (wanted.n or wanted.kind == "matrix") and not wanted.infinite
        for line, j, text, blank in unread:
            edge = line == above + 1 or j == left  # where it may be a label, such as =A1
            inside = line in rows and 0 <= j - left < sheet.width
            if j >= left and (not sized or (inside and (edge or not blank))):
                row = rows.setdefault(line, [])  # the library trims cells without a value
                row += [""] * (j - left + 1 - len(row))
                row[j - left] = text
        if window:
            top, bottom, first, last = window
            cut = slice(max(first - left, 0), max(last + 1 - left, 0))
            rows, left = (
                {k: r[cut] for k, r in rows.items() if top <= k <= bottom},
                left + cut.start,
            )
        elif wanted.infinite:  # the first cells may be empty, for no bound
            rows, left = {k: [""] * left + row for k, row in rows.items()}, 0
        if wanted.infinite:
            rows = {
                k: [wanted.spelt(c) if type(c) is str else c for c in r] for k, r in rows.items()
            }
        return left, sorted(rows.items())

    def _last_line(self, name: str) -> int:
        """Return the last row that is stored, even if its cells are empty."""
        if (table := self._ods_tables.get(name)) is not None:
            return sum(int(row.get(_ROWS_REPEATED, 1)) for row in table.iter(f"{_TABLE}table-row"))
        if name not in self._members[0] or self._archive is None:
            return 0
        xml = self._archive.read(self._members[0][name])
        return max(map(int, re.findall(rb'<(?:\w+:)?row [^>]*?\br="(\d+)"', xml)), default=0)

    @cached_property
    def _ods_tables(self) -> dict[str, ElementTree.Element]:
        """The sheets of an .ods file, by name."""
        if self._archive is None or "content.xml" not in self._archive.namelist():
            return {}
        with _guarded():
            content = ElementTree.fromstring(self._archive.read("content.xml"))
        return {table.get(f"{_TABLE}name", ""): table for table in content.iter(f"{_TABLE}table")}

    @cached_property
    def _has_ods_formulas(self) -> bool:
        if self._archive is None or "content.xml" not in self._archive.namelist():
            return False
        xml = self._archive.read("content.xml")
        return b":formula=" in xml or b'value-type="error"' in xml

    def _unread(self, name: str) -> Iterator[tuple[int, int, str, bool]]:
        """Yield the errors and the formulas never computed, which the library gives as '' or 0."""
        if self._has_ods_formulas:
            yield from _unread_in_ods(self._ods_tables[name])
        if name not in self._members[0] or self._archive is None:
            return
        xml = self._archive.read(self._members[0][name])
        if not any(sign in xml for sign in (b"<f", b":f", b't="e"')):
            return
        cells = _SPECIAL.findall(xml)
        # XlsxWriter saves 0 for each formula, and asks the spreadsheet program to compute them.
        stale = self._members[1] and all(value in (b"", b"0") for *_, f, _, value in cells if f)
        for letters, line, kind, formula, text, value in cells:
            place = int(line), _column(letters.decode())
            if kind == b"e":
                yield *place, value.decode() or "#N/A", False
            elif formula and kind != b"str" and (stale or not value):
                yield *place, UNCOMPUTED + html.unescape(text.decode()), not value

    @cached_property
    def _members(self) -> tuple[dict[str, str], bool]:
        """Where each sheet of an .xlsx file is, and whether the file asks to be computed."""
        if self._archive is None or "xl/workbook.xml" not in self._archive.namelist():
            return {}, False
        book, links = (
            ElementTree.fromstring(self._archive.read(f"xl/{member}"))
            for member in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        paths = {link.get("Id"): posixpath.join("/xl", link.attrib["Target"]) for link in links}
        members = {
            sheet.attrib["name"]: posixpath.normpath(paths[value])[1:]
            for sheet in book.iterfind(".//{*}sheet")
            for attribute, value in sheet.items()
            if attribute.endswith("}id") and value in paths
        }
        asks = (calc.get("fullCalcOnLoad") for calc in book.iterfind("{*}calcPr"))
        return members, any(answer in ("1", "true") for answer in asks)


def _unread_in_ods(table: ElementTree.Element) -> Iterator[tuple[int, int, str, bool]]:
    """Yield the errors and the formulas without a value. A run of like cells counts once."""
    line = 1
    for row in table.iter(f"{_TABLE}table-row"):
        j = 0
        for cell in row:
            shown = "".join("".join(p.itertext()) for p in cell.iterfind("{*}p")).strip()
            kinds = [kind for name, kind in cell.items() if name.endswith("}value-type")]
            formula = cell.get(f"{_TABLE}formula")
            saved = any(name.endswith(("}value", "-value")) for name in cell.attrib)
            if "error" in kinds or (formula and re.match(r"#\S|Err:\d", shown)):
                yield line, j, shown if shown.startswith("#") else "#VALUE!", False
            elif formula and not (saved or shown or "string" in kinds):
                yield line, j, UNCOMPUTED + formula.partition("=")[2], True
            j += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        line += int(row.get(_ROWS_REPEATED, 1))


def _column(letters: str) -> int:
    return sum(26**k * (ord(c) - ord("A") + 1) for k, c in enumerate(letters.upper()[::-1])) - 1


@contextmanager
def _guarded() -> Iterator[None]:
    with damage():
        try:
            yield
        except BaseException as error:  # a panic in the library is no Exception
            if type(error).__name__ == "PanicException":
                raise ValueError(error) from None
            if "Cell limit" in str(error):
                raise InputError(
                    "A sheet has cells too far apart to be read. Delete the stray ones."
                ) from None
            raise
