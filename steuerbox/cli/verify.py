"""`steuerbox verify`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from clscore.records.audit import Audit
    from clscore.records.findings import Finding


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    file: Annotated[Path, typer.Argument(help="OCMF records: Transparenzsoftware XML, or one to a line.")],
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE|HEX", help="A public key that you trust. May be given several times."),
    ] = None,
    one_driver: Annotated[
        bool, typer.Option("--one-driver", help="The file is an excerpt with one driver's charges.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check signed charging records. Needs neither box nor backend."""
    from clscore.files import read_bytes
    from clscore.records.audit import audit
    from clscore.records.container import MAX_FILE_BYTES, read_entries
    from clscore.records.keys import read_key

    keys = [read_key(each) for each in key or ()]
    result = audit(read_entries(read_bytes(file, MAX_FILE_BYTES), str(file)), keys, one_driver)
    print(json.dumps(_as_data(result)) if as_json else _as_text(result))
    raise typer.Exit(0 if result.ok else 1)


def _as_data(result: "Audit") -> dict[str, Any]:
    return {
        "ok": result.ok,
        "records": [{"signature": checked.signature} for checked in result.records],
        "findings": [finding._asdict() for finding in result.findings],
        "notes": [note._asdict() for note in result.notes],
        "charges": [
            {
                "records": charge.numbers,
                "energy_kwh": None if (kwh := charge.energy_kwh) is None else f"{kwh:f}",
            }
            for charge in result.charges
        ],
    }


def _as_text(result: "Audit") -> str:
    valid = sum(checked.signature == "valid" for checked in result.records)
    energy_kwh = sum(charge.energy_kwh or 0 for charge in result.charges)
    first_notes = {note.kind: note for note in reversed(result.notes)}
    return "\n".join(
        [
            f"{'OK' if result.ok else 'NOT OK'}: {valid} of {len(result.records)} signatures are valid.",
            f"Charges: {len(result.charges)}, with {energy_kwh} kWh.",
            *(f"Finding: {_line(finding)}" for finding in result.findings),
            *(f"Note: {_line(note)}" for note in first_notes.values()),
        ]
    )


def _line(finding: "Finding") -> str:
    return finding.text if finding.record is None else f"record {finding.record}: {finding.text}"
