"""The cells of an xlsx workbook as text. Streamed, so that a forged size or cell address costs nothing."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from functools import lru_cache

from clscore.archives import ZIP_DAMAGE, require_usual_packing
from clscore.causes import at_line
from clscore.errors import InputError
from clscore.tables.cells import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Row, StoredNumber, trimmed
from clscore.tables.markup import walk_xml

MAX_UNPACKED_BYTES = 128 * 2**20
SERIAL_EPOCH = datetime.fromisoformat("1899-12-30")

_MOST_PARTS = 2000
_DATE_FORMATS = {str(number) for number in (*range(14, 23), *range(27, 37), 45, 46, 47)}
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')


def workbook_sheets(data: bytes, source: str) -> Iterator[tuple[str, list[Row]]]:
    """The name and the filled rows of each visible sheet. Dates become ISO 8601."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield from _Workbook(archive, source).sheets()
    except ZIP_DAMAGE:
        raise InputError(f"{source}: the workbook is damaged or cut off; save it again") from None


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile, source: str) -> None:
        parts = archive.infolist()
        if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"{source}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{source}: is an archive but no xlsx workbook; unpack it, or save as xlsx or CSV"
            )
        require_usual_packing(archive)
        self._archive, self._source = archive, source

    def sheets(self) -> Iterator[tuple[str, list[Row]]]:
        book = self._elements("xl/workbook.xml")
        from_1904 = any(found.get("date1904") in ("1", "true") for _, found in book)
        epoch = SERIAL_EPOCH + timedelta(days=1462 * from_1904)
        targets = {
            found["Id"]: found["Target"]
            for name, found in self._elements("xl/_rels/workbook.xml.rels")
            if name == "Relationship"
        }
        strings, date_styles = self._strings(), self._date_styles()
        for name, found in book:
            if name == "sheet" and found.get("state", "visible") == "visible":
                # Popped, so that one part cannot be unpacked many times over.
                target = targets.pop(next((found[key] for key in found if key.endswith(":id")), ""))
                part = target[1:] if target.startswith("/") else f"xl/{target}"
                targets = {key: other for key, other in targets.items() if other != target}
                sheet = _Sheet(self._source, strings, date_styles, epoch)
                walk_xml(self._part(part), f"{self._source}, {part}", sheet.start, sheet.end)
                yield found["name"], sheet.rows

    def _part(self, name: str) -> bytes:
        if name not in self._archive.namelist():
            return b"<none/>"
        with self._archive.open(name) as part:
            return part.read(self._archive.getinfo(name).file_size)

    def _elements(self, part: str) -> list[tuple[str, Mapping[str, str]]]:
        elements: list[tuple[str, Mapping[str, str]]] = []

        def start(name: str, attributes: Mapping[str, str], _line: int) -> None:
            if len(elements) > MAX_ROWS:
                raise OverflowError
            elements.append((name, attributes))

        walk_xml(self._part(part), f"{self._source}, {part}", start, lambda *_: None)
        return elements

    def _strings(self) -> list[str]:
        strings: list[str] = []
        runs: list[str] = []

        def end(name: str, text: str) -> None:
            if name == "t":
                runs.append(text)
            elif name == "rPh":
                runs.pop()  # A reading aid, not part of the text.
            elif name == "si":
                strings.append(trimmed("".join(runs)))
                runs.clear()

        walk_xml(self._part("xl/sharedStrings.xml"), self._source, lambda *_: None, end)
        return strings

    def _date_styles(self) -> set[str]:
        formats, styles, in_cell_styles = set(_DATE_FORMATS), [], False
        for name, found in self._elements("xl/styles.xml"):
            if name == "numFmt" and re.search("[dmyh]", _LITERALS.sub("", found["formatCode"][:255]).lower()):
                formats.add(found["numFmtId"])
            elif name in ("cellXfs", "cellStyleXfs"):
                in_cell_styles = name == "cellXfs"
            elif name == "xf" and in_cell_styles:
                styles.append(found.get("numFmtId"))
        return {str(index) for index, style in enumerate(styles) if style in formats}


class _Sheet:
    def __init__(self, source: str, strings: list[str], date_styles: set[str], epoch: datetime) -> None:
        self.rows: list[Row] = []
        self._source, self._strings, self._date_styles, self._epoch = source, strings, date_styles, epoch
        self._line = self._column = self._cell_count = 0
        self._cells: list[str] = []
        self._cell: Mapping[str, str] = {}
        self._value = ""
        self._has_formula = False

    def start(self, name: str, attributes: Mapping[str, str], _line: int) -> None:
        if name == "c":
            self._cell, self._value, self._has_formula = attributes, "", False
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = _column_number(letters[:4]) if letters else self._column + 1
        elif name == "row":
            self._line, self._column, self._cells = int(attributes.get("r", self._line + 1)), 0, []

    def end(self, name: str, text: str) -> None:
        if name in ("v", "t"):
            self._value += text
        elif name == "f":
            self._has_formula = True
        elif name == "c" and (cell := self._text()):
            if not len(self._cells) < self._column <= MAX_COLUMNS:
                raise InputError(at_line(self._source, self._line, f"has a cell past column {MAX_COLUMNS}"))
            self._cells += [""] * (self._column - len(self._cells) - 1)
            self._cells.append(cell)
        elif name == "row" and self._cells:
            self.rows.append((self._line, self._cells))
            self._cell_count += len(self._cells)
            if len(self.rows) > MAX_ROWS or self._cell_count > MAX_CELLS:
                raise InputError(f"{self._source}: has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")

    def _text(self) -> str:
        kind = self._cell.get("t", "n")
        if not self._value:
            return "=(formula without a saved result)" if self._has_formula and kind != "str" else ""
        if kind == "s":
            return self._strings[int(self._value)]
        if kind == "b":
            return "TRUE" if self._value == "1" else "FALSE"
        if kind != "n":
            return trimmed(self._value)
        number = float(self._value)
        if self._cell.get("s") in self._date_styles and 0 <= number < 200_000:
            moment = self._epoch + timedelta(seconds=round(number * 86_400))
            return (
                "24:00" if number == 1 else moment.time().isoformat() if number < 1 else moment.isoformat(" ")
            )
        return StoredNumber(f"{number:.15g}")


@lru_cache(MAX_COLUMNS)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))
