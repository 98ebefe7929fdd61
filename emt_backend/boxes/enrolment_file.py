"""Enrols many boxes from a CSV or xlsx file: all of them, or none."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection

from clscore.csv_export import CsvStyle
from clscore.errors import InputError
from clscore.tables.cells import CellError, is_blank, quoted
from clscore.tables.numbers import parse_numbers
from clscore.tables.table import Table, heading_key, parse_table
from emt_backend.access.callers import Caller
from emt_backend.boxes.enrolment import (
    Enrolment,
    enrol_all,
    field_rule,
    group_conflicts,
    is_same,
    read_enrolments,
)
from emt_backend.broker.logins import is_box_id
from steuerbox_web.i18n import _

MAX_FILE_BYTES = 8 * 2**20
MOST_ROWS = 20_000

_HEADINGS = {
    "gateway_id": "gateway_id gateway smgw smgw_id gateway_nummer gateway_kennung smart_meter_gateway",
    "id": "id box box_id steuerbox steuerbox_id kennung",
    "label": "label bezeichnung standort adresse address name",
    "grid_area": "grid_area netzgebiet netzbereich",
    "feeder": "feeder abgang strang netzstrang",
    "groups": "tags tag groups group gruppen gruppe schlagworte",
    "minimum_w": "minimum_w mindestleistung_w minimum_kw mindestleistung_kw minimum mindestleistung",
    "secret": "secret geheimnis",
}
_GATEWAY_KEYS = {heading_key(name) for name in _HEADINGS["gateway_id"].split()}
_POWER = re.compile(r"(?P<number>.*?)\s*(?P<unit>k?w)?", re.IGNORECASE | re.DOTALL)
_PLAUSIBLE_W = (100, 2_000_000)


class RowReport(BaseModel):
    line: int
    id: str
    outcome: Literal["new", "changed", "unchanged", "refused"]
    problem: str | None = None
    secret: str | None = None
    """Of a new box that was given none. This is the one time that it is shown."""


class ImportReport(BaseModel):
    imported: bool
    """False after a mere check, and if any row was refused: then nothing has changed."""
    ignored_columns: list[str]
    rows: list[RowReport]

    def count(self, outcome: str) -> int:
        return sum(row.outcome == outcome for row in self.rows)

    def as_csv(self, style: CsvStyle) -> str:
        return style.header(list(RowReport.model_fields)) + style.rows(
            [cell for _name, cell in row] for row in self.rows
        )


@dataclass
class _Row:
    line: int
    box_id: str
    fields: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None


@dataclass(frozen=True)
class EnrolmentFile:
    rows: list[_Row]
    ignored_columns: list[str]


def parse_enrolments(data: bytes, source: str) -> EnrolmentFile:
    """Raises InputError if it is no such table; what is wrong with a row is kept for the report."""
    table = parse_table(data, source, _is_header, "a column named gateway")
    if not table.rows or len(table.rows) > MOST_ROWS:
        raise InputError(f"{source}: has {len(table.rows):,} rows below its header; give 1 to {MOST_ROWS:,}")
    found = {name: table.column(*headings.split()) for name, headings in _HEADINGS.items()}
    columns = {name: column for name, column in found.items() if column is not None}
    rows, first_lines = [], dict[str, int]()
    for line, cells in table.rows:
        row = _read_row(table, line, {name: cells[column] for name, column in columns.items()}, columns)
        if (first := first_lines.setdefault(row.box_id, line)) != line and not row.problem:
            row.problem = _(
                "Line %(line)s has this box already. Boxes at one gateway need an id each.", line=first
            )
        rows.append(row)
    ignored = [name for column, name in enumerate(table.header) if name and column not in columns.values()]
    return EnrolmentFile(rows, ignored)


def plain_gateway_id(typed: str) -> str:
    """It is printed on a gateway in blocks, and stands in its certificate with an ending."""
    return re.sub(r"(?i)\s|\.smgw$", "", typed).upper()


def split_names(typed: str) -> list[str]:
    return [name.strip() for name in re.split(r"[,;|\n]", typed) if name.strip()]


def _is_header(cells: list[str]) -> bool:
    return any(heading_key(cell) in _GATEWAY_KEYS for cell in cells)


def _read_row(table: Table, line: int, cells: dict[str, str], columns: dict[str, int]) -> _Row:
    gateway_id = plain_gateway_id(cells["gateway_id"])
    row = _Row(line, cells.pop("id", "") or gateway_id)
    row.fields = {name: None if cell in ("", "-", "–") else str(cell) for name, cell in cells.items()}
    row.fields["gateway_id"] = gateway_id
    if gateway_id.isalpha():
        row.problem = _("A gateway's id has digits. Is this a sum or a remark? Then remove the row.")
    if "label" in cells:
        row.fields["label"] = " ".join(cells["label"].split()) or None
    if "groups" in cells:
        row.fields["groups"] = split_names(row.fields["groups"] or "")
    if "minimum_w" in cells:
        try:
            row.fields["minimum_w"] = _watts(cells["minimum_w"], table.header[columns["minimum_w"]])
        except ValueError:
            cause = _("The minimum must be 0.1 to 2000 kW, with its unit in the heading or the cell.")
            row.problem = f"{cause} ({quoted(cells['minimum_w'])})"
    return row


def _watts(cell: str, heading: str) -> float | None:
    if is_blank(cell):
        return None
    parts, key = _POWER.fullmatch(cell[:100]), heading_key(heading)
    assert parts is not None
    unit = (parts["unit"] or ("kw" if key.endswith("kw") else key[-1])).lower()
    # 4.200 is 4200 W and 4.2 kW alike, since the other reading is no minimum.
    has_dot = "." in parts["number"]
    (number,) = parse_numbers([parts["number"]], "." if has_dot == (unit == "kw") else ",")
    if number is None or unit not in ("w", "kw"):
        raise CellError(0, "has no unit", cell)
    watts = float(number * (1000 if unit == "kw" else 1))
    if watts and not _PLAUSIBLE_W[0] <= watts <= _PLAUSIBLE_W[1]:
        raise CellError(0, "is no minimum", cell)
    return watts


def import_enrolments(
    connection: Connection, caller: Caller, file: EnrolmentFile, check_only: bool
) -> ImportReport:
    """A known box keeps what the file has no column for."""
    known = read_enrolments(connection, [row.box_id for row in file.rows if is_box_id(row.box_id)])
    problems = {row.line: row.problem for row in file.rows if row.problem}
    wanted = {}
    for row in (row for row in file.rows if not row.problem):
        try:
            enrolment = Enrolment.model_validate(dict(known.get(row.box_id, {})) | row.fields)
        except ValidationError as error:
            problems[row.line] = _explain(error)
            continue
        if is_box_id(row.box_id):
            wanted[row.box_id] = enrolment
        else:
            problems[row.line] = f"id: {field_rule('id')} ({quoted(row.box_id)})"
    conflicts = group_conflicts(connection, wanted)
    changed = {box_id: each for box_id, each in wanted.items() if not is_same(each, known.get(box_id))}
    imported = not (problems or conflicts or check_only)
    secrets = {each.id: each.secret for each in enrol_all(connection, caller, changed)} if imported else {}
    report = ImportReport(imported=imported, ignored_columns=file.ignored_columns, rows=[])
    for row in file.rows:
        entry = RowReport(line=row.line, id=row.box_id[:64], outcome="unchanged")
        if problem := problems.get(row.line) or conflicts.get(row.box_id):
            entry.outcome, entry.problem = "refused", problem
        elif row.box_id in changed:
            entry.outcome = "changed" if row.box_id in known else "new"
            entry.secret = None if row.fields.get("secret") else secrets.get(row.box_id)
        report.rows.append(entry)
    return report


def _explain(error: ValidationError) -> str:
    finding = error.errors()[0]
    name = str(finding["loc"][0]) if finding["loc"] else "feeder"
    shown = (
        "" if name == "secret" or not isinstance(finding["input"], str) else f" ({quoted(finding['input'])})"
    )
    return f"{name}: {field_rule(name if finding['loc'] else '')}{shown}"
