"""`steuerbox verify`."""

import json
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clscore.errors import InputError

if TYPE_CHECKING:
    from clscore.records.evidence_file import CheckedEvidence
    from clscore.records.findings import Finding
    from clscore.records.statement import Statement
    from clscore.records.verification import Verification


class By(StrEnum):
    DRIVER = "driver"
    CHARGE_POINT = "charge-point"


class Language(StrEnum):
    DE = "de"
    EN = "en"


def register(app: typer.Typer) -> None:
    app.command()(verify)


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def verify(
    file: Annotated[
        Path,
        typer.Argument(help="OCMF records as Transparenzsoftware XML or one to a line, or signed evidence."),
    ],
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE|HEX", help="A public key that you trust. May be given several times."),
    ] = None,
    one_driver: Annotated[
        bool, typer.Option("--one-driver", help="The file is an excerpt with one driver's charges.")
    ] = False,
    statement: Annotated[Path | None, _file("A statement as CSV, to recompute. Needs --tariff.")] = None,
    tariff: Annotated[Path | None, _file("The tariff as TOML, to price the charges with.")] = None,
    prices: Annotated[Path | None, _file("Auctioned prices. Default: those on the statement.")] = None,
    report: Annotated[Path | None, _file("Write an HTML report to this file.")] = None,
    by: Annotated[By, typer.Option(help="How the report groups the charges.")] = By.DRIVER,
    language: Annotated[Language, typer.Option(help="Of the report.")] = Language.EN,
    allow_running: Annotated[
        bool, typer.Option("--allow-running", help="Accept evidence of a limit that is still in force.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check signed charging records, a statement against them, or evidence. Needs neither box nor backend."""
    from clscore.files import decode_text, read_bytes
    from clscore.market.tariff import read_tariff
    from clscore.records import verification
    from clscore.records.container import MAX_FILE_BYTES, read_entries
    from clscore.records.evidence_file import check_evidence, is_evidence
    from clscore.records.keys import read_key
    from clscore.records.statement_file import MAX_STATEMENT_BYTES, read_claim

    if report and report.resolve() in {each.resolve() for each in (file, statement, tariff, prices) if each}:
        raise InputError(f"{report}: is one of the files to check; give --report another name")
    data, keys = read_bytes(file, MAX_FILE_BYTES), [read_key(each) for each in key or ()]
    if is_evidence(data):
        if one_driver or statement or tariff or prices or report:
            raise InputError(f"{file}: is evidence, which takes only --key, --allow-running and --json")
        checked = check_evidence(decode_text(data, str(file)), str(file), keys, allow_running=allow_running)
        print(json.dumps(_evidence_as_data(checked)) if as_json else _evidence_as_text(checked))
        raise typer.Exit(0 if checked.ok else 1)
    reading = None
    if prices:
        from clscore.market.files import read_price_file

        reading = read_price_file(prices)
    result = verification.verify(
        read_entries(data, str(file)),
        keys,
        one_driver=one_driver,
        claim=read_claim(read_bytes(statement, MAX_STATEMENT_BYTES), str(statement)) if statement else None,
        tariff=read_tariff(tariff) if tariff else (),
        prices=reading.series if reading else None,
        retail=bool(reading and reading.retail),
    )
    if report:
        _write_report(report, result, file.name, by, language)
    print(json.dumps(_as_data(result), default=_exact) if as_json else _as_text(result))
    raise typer.Exit(0 if result.audit.ok else 1)


def _write_report(path: Path, result: "Verification", source: str, by: By, language: Language) -> None:
    from steuerbox_web.billing.report import report_document

    try:
        path.write_text(report_document(result, source, by.value, language), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _exact(number: Decimal) -> str:
    return f"{number:f}"


def _as_data(result: "Verification") -> dict[str, Any]:
    audit = result.audit
    return {
        "ok": audit.ok,
        "records": [{"signature": checked.signature} for checked in audit.records],
        "findings": [finding._asdict() for finding in audit.findings],
        "notes": [note._asdict() for note in audit.notes],
        "charges": [{"records": each.numbers, "energy_kwh": each.energy_kwh} for each in audit.charges],
        "statement": result.statement and result.statement.summary().model_dump(),
    }


def _as_text(result: "Verification") -> str:
    audit = result.audit
    valid = sum(checked.signature == "valid" for checked in audit.records)
    energy_kwh = sum(charge.energy_kwh or 0 for charge in audit.charges)
    return "\n".join(
        [
            f"{'OK' if audit.ok else 'NOT OK'}: {valid} of {len(audit.records)} signatures are valid.",
            f"Charges: {len(audit.charges)}, with {energy_kwh} kWh.",
            *(_amounts(result.statement) if result.statement else ()),
            *(f"Finding: {_line(finding)}" for finding in audit.findings),
            *(f"Note: {_line(note)}" for note in result.notes),
        ]
    )


def _evidence_as_data(checked: "CheckedEvidence") -> dict[str, Any]:
    found = {name: [each._asdict() for each in getattr(checked, name)] for name in ("findings", "notes")}
    return {"ok": checked.ok} | vars(checked) | found


def _evidence_as_text(checked: "CheckedEvidence") -> str:
    return "\n".join(
        [
            f"{'OK' if checked.ok else 'NOT OK'}: {checked.valid} of {checked.reports} signatures are valid.",
            f"Interventions: {checked.interventions}, with {checked.samples} signed samples.",
            f"Samples whose power is unknown or in doubt: {checked.unproven_samples}.",
            *(f"Finding: {_line(finding)}" for finding in checked.findings),
            *(f"Note: {_line(note)}" for note in checked.notes),
        ]
    )


def _amounts(statement: "Statement") -> list[str]:
    registers = (
        f"Register {name}: {kwh:.3f} kWh, {eur:.4f} EUR" for name, (kwh, eur) in statement.registers.items()
    )
    return [*registers, f"Amount from the records: {statement.total_eur} EUR."]


def _line(finding: "Finding") -> str:
    return finding.text if finding.record is None else f"record {finding.record}: {finding.text}"
