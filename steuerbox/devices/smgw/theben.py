"""Theben Conexa: JSON methods, posted to a path that the gateway names."""

from datetime import datetime
from decimal import Decimal
from typing import Any

import httpx

from clscore.errors import Failure
from clscore.messages.gateway_meter import MeterValue
from steuerbox.devices.smgw.values import choose_meter, field_of, is_outside_window, watt_hours

_MOST_CONTRACTS = 4


async def read_theben(client: httpx.AsyncClient, wanted: str | None) -> MeterValue:
    path = httpx.URL((await client.get("/smgw/m2m")).headers["location"]).path

    async def call(method: str, **fields: str) -> Any:
        body = {"method": method} | {key.replace("_", "-"): value for key, value in fields.items()}
        return (await client.post(path, json=body)).json()[method]

    running = [each for each in (await call("user-info"))["usage-points"] if each["taf-state"] == "running"]
    meter = choose_meter([name for each in running for name in _meters_of(each)], wanted)
    running = [each for each in running if meter in _meters_of(each)]
    # Import and export are often contracts of their own.
    contracts = [each for each in running if str(each["taf-number"]) == "7"] or running
    found: list[tuple[datetime, str, Decimal, bool]] = []
    for contract in contracts[:_MOST_CONTRACTS]:
        which = {"usage_point_id": contract["usage-point-id"], "database": "origin"}
        units = {
            field_of(channel["obis"]): (channel["scaler"], channel["unit"])
            for database in (await call("usage-point-info", **which))["databases"]
            if database["database"] == "origin"
            for channel in database["channels"]
        }
        for channel in (await call("readings", **which, last_reading="true"))["channels"]:
            if (field := field_of(channel["obis"])) and channel["readings"]:
                reading = channel["readings"][-1]
                captured = datetime.fromisoformat(reading["capture-time"])
                due = datetime.fromisoformat(reading.get("target-time") or reading["capture-time"])
                energy = watt_hours(reading["value"], *units[field])
                found.append((due, field, energy, is_outside_window(due, captured)))
    if not found:
        raise Failure("the gateway holds no reading yet")
    newest = max(each[0] for each in found)
    found = [each for each in found if each[0] == newest]
    value = {"at": newest, "meter": meter, "is_disturbed": any(each[3] for each in found)}
    return MeterValue.model_validate(value | {field: energy for _, field, energy, _ in found})


def _meters_of(contract: Any) -> list[str]:
    return [each["meter-id"] for each in contract.get("meter", [])] or [""]
