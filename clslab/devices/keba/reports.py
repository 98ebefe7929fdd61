"""A KEBA's reports and pushes, in its own units: mA, mW and tenths of a watt-hour."""

import json

from clslab.devices.car import VOLTS
from clslab.devices.keba.state import Charge, State

Fields = dict[str, int | str]

FIRMWARE = {"P20": "KEBA P20 v 2.5a3 (160613-061001)", "P30": "P30 v 3.10.57 (240521-093236)"}
_PRODUCT = {"P20": "KC-P20-ES240030-000 ", "P30": "KC-P30-EC240422-E00"}


def encode(fields: Fields) -> bytes:
    return json.dumps(fields, indent=0).encode() + b"\n"


def report(number: int, state: State, now: float) -> bytes:
    if number == 1:
        body = _identity(state)
    elif number == 2:
        body = _status(state, now)
    elif number == 3:
        body = _meter(state)
    else:
        body = _history(state, max(0, number - 101))
    fields: Fields = {"ID": str(number), **body, "Serial": state.nameplate.serial}
    if (state.nameplate.model, number) != ("P20", 1):
        fields["Sec"] = state.uptime_s(now)
    return encode(fields)


def pushed_fields(state: State) -> Fields:
    """The values whose change the station announces unasked."""
    car = state.car
    offered_ma = state.offered_ma if car else 0
    ready = 3 if car and car.current_a else 2
    return {
        "State": 4 if state.error_code else ready if offered_ma else 1,
        "Plug": 7 if car else 3,
        "Input": 0,
        "Enable sys": int(offered_ma > 0 and not state.memory.tripped),
        "Max curr": offered_ma,
        "E pres": _present_energy(state) // 100 * 100,
    }


def _present_energy(state: State) -> int:
    return int(state.charges[0].energy_wh * 10) if state.charges else 0


def _identity(state: State) -> Fields:
    plate = state.nameplate
    fields: Fields = {"Product": _PRODUCT[plate.model], "Firmware": FIRMWARE[plate.model]}
    if plate.model == "P30":
        switches = "0x25" if plate.udp_enabled else "0x05"
        fields |= {"COM-module": 0, "Backend": 0, "timeQ": 0, "DIP-Sw1": switches, "DIP-Sw2": "0x00"}
    return fields


def _status(state: State, now: float) -> Fields:
    memory = state.memory
    fields = pushed_fields(state)
    del fields["E pres"]
    offered_ma = int(fields["Max curr"])
    fields |= {
        "Error1": state.error_code,
        "Error2": 0,
        "Enable user": int(memory.enabled),
        "Max curr %": offered_ma // 60 if offered_ma else 1000,
        "Curr HW": round(state.nameplate.hardware_max_a * 1000),
        "Curr user": memory.user_ma,
        "Curr FS": memory.failsafe.current_ma,
        "Tmo FS": memory.failsafe.timeout_s,
        "Output": 0,
    }
    if state.nameplate.model == "P30":
        left_s = 0 if memory.timer_at is None else max(0, round(memory.timer_at - now))
        fields |= {"AuthON": 0, "Authreq": 0, "Curr timer": memory.timer_ma, "Tmo CT": left_s, "Setenergy": 0}
    return fields


def _meter(state: State) -> Fields:
    car = state.car
    drawn_ma = round(car.current_a * 1000) if car else 0
    fields: Fields = {f"U{phase}": round(VOLTS) if drawn_ma else 0 for phase in (1, 2, 3)}
    fields |= {f"I{phase}": drawn_ma if car and phase <= car.phases else 0 for phase in (1, 2, 3)}
    return fields | {
        "P": round(car.power_w * 1000) if car else 0,
        "PF": 1000 if drawn_ma else 0,
        "E pres": _present_energy(state),
        "E total": int(state.meter_wh * 10),
    }


def _history(state: State, age: int) -> Fields:
    charge = state.charges[age] if age < len(state.charges) else Charge(0, 0.0, 0)
    return {
        "Session ID": charge.number,
        "Curr HW": round(state.nameplate.hardware_max_a * 1000),
        "E start": int(charge.meter_at_start_wh * 10),
        "E pres": int(charge.energy_wh * 10),
        "started[s]": charge.started_s,
        "ended[s]": charge.ended_s or 0,
        "started": str(charge.started_s),
        "ended": str(charge.ended_s or 0),
        "reason": int(charge.ended_s is not None),
        "timeQ": 0,
        "RFID tag": "0" * 16,
        "RFID class": "0" * 20,
    }
