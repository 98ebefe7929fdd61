"""Writes a finished session as OCMF, in the dialect that the Transparenzsoftware opens."""

import json

from clscore import __version__
from clscore.records.marks import MARKS, TRANSACTION, Mark
from clscore.times import BERLIN
from steuerbox.metrology.sessions import Session, Taken

_LIFETIME = "01-00:01.08.00*FF"
_OF_ONE_CHARGE = "01-00:B2.08.00*FF"


def ocmf_payload(session: Session, page: int, fields: dict[str, str]) -> str:
    """`fields` name box and charge point, and hold the chain. Pure ASCII, every field in every reading."""
    marks = set(session.marks)
    if any(reading.time_status != "S" for reading in session.readings):
        marks.add(Mark.CLOCK)
    driver = session.driver
    head = {
        "FV": "1.1",
        "GI": "Steuerbox",
        "GV": __version__,
        "PG": f"T{page}",
        "MS": session.meter_id,
        "IS": bool(driver.id),
        "IL": driver.level,
        "IF": driver.flags,
        "IT": driver.kind,
        **({"ID": driver.id} if driver.id else {}),
        "TT": session.tariff,
        **fields,
        TRANSACTION: session.transaction,
        MARKS: " ".join(sorted(marks)),
    }
    readings, is_spoilt = [], False
    for taken in session.readings:
        is_spoilt = is_spoilt or "E" in taken.error_flags
        readings.append(_reading(taken, session, is_spoilt))
    return f'{_json(head)[:-1]},"RD":[{",".join(readings)}]}}'


def ocmf_record(payload: str, signature: bytes) -> str:
    return f"OCMF|{payload}|{_json({'SA': 'ECDSA-secp256r1-SHA256', 'SD': signature.hex()})}"


def _reading(taken: Taken, session: Session, is_spoilt: bool) -> str:
    is_unsealed = Mark.SEAL_BROKEN in session.marks
    is_untimely = "t" in taken.error_flags or taken.time_status == "U"
    at = taken.at.astimezone(BERLIN)
    rest = {
        "RI": _OF_ONE_CHARGE if session.counts_from_zero else _LIFETIME,
        "RU": "kWh",
        "RT": "AC",
        "EF": "E" * (is_spoilt or is_unsealed) + "t" * (is_untimely or is_unsealed),
        "ST": "E" if is_unsealed else taken.meter_state,
    }
    stamp = f"{at:%Y-%m-%dT%H:%M:%S},{at.microsecond // 1000:03}{at:%z} {taken.time_status}"
    # A reading's decimal places are significant, so it is not written through a float.
    return f'{{"TM":"{stamp}","TX":"{taken.reason}","RV":{taken.wh.scaleb(-3):f},{_json(rest)[1:]}'


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":")).replace("|", "\\u007c")
