"""EMH CASA: JSON below /json/metering."""

from datetime import datetime
from urllib.parse import quote

import httpx

from clscore.messages.gateway_meter import MeterValue
from steuerbox.devices.smgw.values import choose_meter, field_of, is_outside_window, watt_hours

_METERS = "/json/metering/origin/"


async def read_emh(client: httpx.AsyncClient, wanted: str | None) -> MeterValue:
    meter = choose_meter((await client.get(_METERS)).json(), wanted)
    answer = (await client.get(f"{_METERS}{quote(meter, safe='')}/extended")).json()
    energy = {
        field: watt_hours(each["value"], each["scaler"], each["unit"])
        for each in answer["values"]
        if (field := field_of(each["logical_name"]))
    }
    captured = datetime.fromisoformat(answer["capture_time"])
    due = datetime.fromisoformat(answer.get("timestamp") or answer["capture_time"])
    return MeterValue.model_validate(
        {"at": captured, "meter": meter, "is_disturbed": is_outside_window(due, captured), **energy}
    )
