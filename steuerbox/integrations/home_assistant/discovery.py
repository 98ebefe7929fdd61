"""What Home Assistant gets: the topics, the messages from which it makes its entities, and their states."""

import json
from collections.abc import Iterator
from typing import Any

from clscore import __version__
from steuerbox.config.box import BoxConfig
from steuerbox.model.status import BoxState, ChargerState

Entity = tuple[str, str, str, dict[str, Any]]
"""Its component, its key in the state, its name, and further options."""

_POWER = {"device_class": "power", "unit_of_measurement": "W", "state_class": "measurement"}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "Wh"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_CHARGER: list[Entity] = [
    ("binary_sensor", "online", "Online", {"device_class": "connectivity"} | _DIAGNOSTIC),
    ("binary_sensor", "plugged", "Car", {"device_class": "plug"}),
    ("sensor", "power_w", "Power", _POWER),
    ("sensor", "meter_wh", "Meter", _ENERGY | {"state_class": "total_increasing"}),
    ("sensor", "allowed_a", "Allowed current", {"device_class": "current", "unit_of_measurement": "A"}),
    ("sensor", "reason", "Reason", {}),
    ("sensor", "mode", "Mode", {}),
    ("sensor", "energy_wh", "Energy of this charge", _ENERGY),
    ("sensor", "cost_eur", "Cost of this charge", {"device_class": "monetary", "unit_of_measurement": "EUR"}),
    ("sensor", "ready_at", "Ready at", {"device_class": "timestamp"}),
]
_BUTTONS = {
    "fast": "Charge now",
    "cost": "Charge cheaply",
    "solar": "Charge from the sun",
    "stop": "Stop charging",
}


class Topics:
    def __init__(self, box_id: str, discovery_prefix: str) -> None:
        self._root, self._prefix = f"steuerbox/{box_id}", discovery_prefix
        self.node = f"steuerbox_{box_id}"
        self.availability = f"{self._root}/availability"
        self.site = f"{self._root}/state"

    def charger(self, name: str) -> str:
        return f"{self._root}/chargers/{name}/state"

    def wish(self, name: str) -> str:
        return f"{self._root}/chargers/{name}/wish"

    def entity(self, component: str, object_id: str) -> str:
        return f"{self._prefix}/{component}/{self.node}/{object_id}/config"


def announcements(config: BoxConfig, topics: Topics, accept_wishes: bool) -> dict[str, bytes]:
    """By topic."""
    box = {"identifiers": [topics.node], "name": f"Steuerbox {config.id}", "sw_version": __version__}
    found = dict(_announce(topics, entity, box, "site", topics.site) for entity in _site_entities(config))
    for name in config.chargers:
        device = {"identifiers": [f"{topics.node}/{name}"], "name": name, "via_device": topics.node}
        entities = list(_CHARGER)
        if accept_wishes:
            entities.append(("sensor", "wish_error", "Refused wish", _DIAGNOSTIC))
            entities += [
                ("button", word, label, {"command_topic": topics.wish(name), "payload_press": word})
                for word, label in _BUTTONS.items()
                if word != "solar" or config.meter
            ]
        found.update(
            _announce(topics, each, device, f"charger-{name}", topics.charger(name)) for each in entities
        )
    return found


def _site_entities(config: BoxConfig) -> Iterator[Entity]:
    yield "binary_sensor", "connected", "Backend", {"device_class": "connectivity"} | _DIAGNOSTIC
    yield (
        "sensor",
        "grid_state",
        "Grid state",
        {"device_class": "enum", "options": ["green", "yellow", "red"]},
    )
    yield "sensor", "limit_w", "Grid limit", _POWER
    yield "sensor", "price_eur_per_kwh", "Price", {"unit_of_measurement": "EUR/kWh"}
    if config.meter:
        yield "sensor", "grid_w", "Grid power", _POWER
    if config.inverters:
        yield "sensor", "pv_w", "PV power", _POWER
        yield "sensor", "feed_in_limit_w", "Feed-in limit", _POWER
    if config.batteries:
        yield "sensor", "battery_w", "Battery power", _POWER
    if len(config.batteries) == 1:
        yield "sensor", "battery_percent", "Battery", {"device_class": "battery", "unit_of_measurement": "%"}


def _announce(
    topics: Topics, entity: Entity, device: dict[str, Any], owner: str, state_topic: str
) -> tuple[str, bytes]:
    component, key, name, options = entity
    message = options | {
        "name": name,
        "unique_id": f"{topics.node}/{owner}/{key}",
        "device": device,
        "origin": {"name": "steuerbox", "sw_version": __version__},
        "availability_topic": topics.availability,
    }
    if component != "button":
        # A null is rendered as None, which Home Assistant shows as unknown.
        message |= {"state_topic": state_topic, "value_template": f"{{{{ value_json.{key} }}}}"}
    if component == "binary_sensor":
        message |= {"payload_on": "True", "payload_off": "False"}
    return topics.entity(component, f"{owner}-{key}"), json.dumps(message).encode()


def site_state(view: BoxState) -> dict[str, Any]:
    batteries = [device.soc_percent for device in view.devices if device.kind == "battery"]
    price = view.prices[0] if view.prices else None
    return {
        "v": 1,
        "connected": view.connected,
        "grid_state": view.grid.state,
        "limit_w": _rounded(view.grid.limit_w),
        "feed_in_limit_w": _rounded(view.feed_in_limit_w),
        "price_eur_per_kwh": _rounded(price.eur_per_kwh, 4) if price else None,
        "grid_w": _rounded(view.power.grid_w),
        "pv_w": _rounded(view.power.pv_w),
        "battery_w": _rounded(view.power.battery_w),
        "battery_percent": _rounded(batteries[0]) if len(batteries) == 1 else None,
    }


def charger_state(charger: ChargerState, wish_error: str | None) -> dict[str, Any]:
    charge = charger.charge
    return {
        "v": 1,
        "online": charger.online,
        "problem": charger.problem,
        "plugged": charger.plugged,
        "power_w": _rounded(charger.power_w),
        "meter_wh": charger.meter_wh,
        "allowed_a": _rounded(charger.allowed_a, 1),
        "reason": charger.reason,
        "mode": charge and charge.mode,
        "energy_wh": _rounded(charge.energy_wh) if charge else None,
        "cost_eur": _rounded(charge.cost_eur, 2) if charge else None,
        "ready_at": charge
        and charge.ready_at
        and charge.ready_at.replace(second=0, microsecond=0).isoformat(),
        "wish_error": wish_error,
    }


def _rounded(value: float | None, digits: int | None = None) -> float | None:
    return None if value is None else round(value, digits)
