"""What a probe found, and the configuration that would use it."""

from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any, Literal

import tomli_w

from steuerbox.model.readings import BatteryReading, ChargerReading, InverterReading, MeterReading

Kind = Literal["charger", "meter", "inverter", "battery"]
Table = dict[str, Any]

_SECTIONS: dict[Kind, str] = {
    "charger": "chargers.wallbox",
    "meter": "meter",
    "inverter": "inverters.pv",
    "battery": "batteries.battery",
}
_SHOWN = (
    *("plugged", "accepted_a", "failsafe_a", "hardware_max_a", "power_w", "currents_a", "meter_wh"),
    *("import_wh", "export_wh", "produced_w", "produced_wh", "max_w", "can_limit", "accepted_limit_w"),
    *("soc_percent", "can_control"),
)


@dataclass(frozen=True)
class FoundDevice:
    kind: Kind
    product: str
    serial: str | None
    reading: ChargerReading | MeterReading | InverterReading | BatteryReading
    settings: Table
    """The device's own table of the configuration."""
    also: dict[str, Table] = field(default_factory=dict)
    """Other sections that it needs."""
    notes: tuple[str, ...] = ()
    """What the installer must still check or add."""

    @property
    def values(self) -> Table:
        """What it reads, as far as that is known."""
        every = asdict(self.reading)
        return {key: _plain(every[key]) for key in _SHOWN if every.get(key) is not None}

    def config_block(self) -> str:
        sections = self.also | {_SECTIONS[self.kind]: self.settings}
        return "\n".join(f"[{name}]\n{tomli_w.dumps(table)}" for name, table in sections.items())


@dataclass
class ProbeResult:
    findings: list[FoundDevice] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    """For each protocol that found nothing, why."""
    is_line_open: bool = False
    """The serial port or the connection could be opened."""

    def as_toml(self) -> str:
        """Ready to paste. A second device of one kind is a comment, as it may be the same one."""
        parts, kinds = [], set()
        for each in self.findings:
            lines = [
                each.product + (f", serial {each.serial}" if each.serial else ""),
                *(f"  {key}: {_spelt(value)}" for key, value in each.values.items()),
                *([f"Problem: {each.reading.problem}"] if each.reading.problem else []),
                *each.notes,
            ]
            block = each.config_block()
            if each.kind in kinds:
                lines += ["This fits too. Use it instead if the type plate says so:", *block.splitlines()]
                block = ""
            kinds.add(each.kind)
            parts.append("".join(f"# {line}\n" for line in lines) + block)
        return "\n".join(parts)

    def as_data(self) -> Table:
        devices = [
            {
                "kind": each.kind,
                "product": each.product,
                "serial": each.serial,
                "values": each.values,
                "problem": each.reading.problem,
                "notes": list(each.notes),
                "config": each.config_block(),
            }
            for each in self.findings
        ]
        return {"devices": devices, "causes": self.causes}


def charger_limits(reading: ChargerReading) -> Table:
    """More than 16 A needs a look at the wiring, which no register shows."""
    return {"max_a": max(6, min(16, int(reading.hardware_max_a or 16)))}


CHECK_WIRING = "Set max_a and phases (3 unless given) to what the wallbox's circuit carries."


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return round(float(value), 3) + 0.0 if isinstance(value, float | Decimal) else value


def _spelt(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_spelt, value))
    return ("yes" if value else "no") if isinstance(value, bool) else f"{value:.12g}"
