"""As EMH CASA answers, below /json/metering."""

from clscore.times import BERLIN
from clslab.gateway.consumer.http import METER_ID, Answer, Entries, Request, in_json
from clslab.gateway.consumer.register import TAFS, Entry, derive

_CONTRACTS = {f"taf{taf}.sm": taf for taf in TAFS}


def answer_as_emh(request: Request, entries: Entries) -> Answer:
    if request.method != "GET":
        return Answer(405)
    match request.path.strip("/").split("/")[1:]:
        case ["metering", "origin"]:
            return in_json([METER_ID])
        case ["metering", "origin", meter, "extended"] if meter == METER_ID:
            return in_json(_extended(entries()[-1]))
        case ["metering", "derived"]:
            return in_json(list(_CONTRACTS))
        case ["metering", "derived", name] if name in _CONTRACTS:
            return in_json({"taf_type": f"TAF-{_CONTRACTS[name]}", "sensor_domains": [METER_ID]})
        case ["metering", "derived", name, "billingperiods", "1", "extended"] if name in _CONTRACTS:
            return in_json([_extended(each) for each in derive(_CONTRACTS[name], entries())])
    return Answer(404)


def _extended(entry: Entry) -> dict[str, object]:
    return {
        "timestamp": entry.due.astimezone(BERLIN).isoformat(),
        "capture_time": entry.captured.astimezone(BERLIN).isoformat(),
        "values": [
            {"logical_name": f"{obis}.{METER_ID}.sm", "value": str(int(wh * 10)), "scaler": -1, "unit": 30}
            for obis, wh in entry.wh.items()
        ],
    }
