"""As Theben Conexa answers, below /smgw/m2m."""

import json
from datetime import datetime, timedelta
from typing import Any

from clslab.gateway.consumer.http import METER_ID, Answer, Entries, Request, in_json
from clslab.gateway.consumer.register import TAFS, Entry, derive

_PATH = "/smgw/m2m/consumer.sm/json"
_CONTRACTS = {f"01005e318021.taf{taf}.sm": taf for taf in TAFS}
_LONGEST_SPAN = timedelta(days=31)


def answer_as_theben(request: Request, entries: Entries) -> Answer:
    if request.path.rstrip("/") == "/smgw/m2m":
        return Answer(307, headers={"Location": _PATH})
    if request.path != _PATH or request.method != "POST":
        return Answer(405 if request.path == _PATH else 404)
    if request.headers.get("content-type") != "application/json":
        return Answer(400)
    try:
        call = json.loads(request.body)
        return in_json({"method": call["method"], call["method"]: _result(call, entries), "version": "1.2.0"})
    except (LookupError, RecursionError, TypeError, ValueError):
        return Answer(400)


def _result(call: Any, entries: Entries) -> object:
    if call["method"] == "smgw-info":
        return {"firmware-info": {"version": "lab", "hash": "0" * 64}}
    if call["method"] == "user-info":
        common = {"taf-state": "running", "meter": [{"meter-id": METER_ID}]}
        return {
            "usage-points": [
                {"usage-point-id": name, "usage-point-name": f"taf{taf}", "taf-number": str(taf), **common}
                for name, taf in _CONTRACTS.items()
            ]
        }
    taf, origin = _CONTRACTS[call["usage-point-id"]], entries()
    databases = {"origin": origin, "daily" if taf == 6 else "derived": derive(taf, origin)}
    if call["method"] == "usage-point-info":
        return {
            "databases": [
                {
                    "database": name,
                    "channels": [{"obis": obis, "scaler": "-1", "unit": "30"} for obis in held[-1].wh],
                }
                for name, held in databases.items()
                if held and call.get("database", name) == name
            ]
        }
    if call["method"] != "readings":
        raise ValueError
    chosen = _within(call, databases[call["database"]])
    channels = [
        {"obis": f"{obis}.{METER_ID}.sm", "readings": [_reading(each, obis) for each in chosen]}
        for obis in (chosen[0].wh if chosen else ())
    ]
    return {"channels": channels, "records": str(len(chosen))}


def _within(call: Any, held: list[Entry]) -> list[Entry]:
    if call.get("last-reading") in (True, "true"):
        return held[-1:]
    start, end = (datetime.fromisoformat(call[key]) for key in ("fromtime", "totime"))
    if end - start > _LONGEST_SPAN:
        raise ValueError
    return [each for each in held if start < each.due <= end]


def _reading(entry: Entry, obis: str) -> dict[str, str]:
    return {
        "target-time": f"{entry.due:%Y-%m-%dT%H:%M:%SZ}",
        "capture-time": f"{entry.captured:%Y-%m-%dT%H:%M:%SZ}",
        "value": str(int(entry.wh[obis] * 10)),
    }
