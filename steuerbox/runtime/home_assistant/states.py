"""What the mirror publishes of the box. Unknown is null."""

from typing import Any

from steuerbox.runtime.view import BoxView, ChargerView


def site_state(view: BoxView) -> dict[str, Any]:
    batteries = [device.soc_percent for device in view.devices if device.kind == "battery"]
    price = view.prices[0] if view.prices else None
    return {
        "v": 1,
        "connected": view.connected,
        "grid_state": view.grid.state,
        "limit_w": _rounded(view.grid.limit_w),
        "feed_in_limit_w": _rounded(view.feed_in_limit_w),
        "price_eur_per_kwh": _rounded(price.eur_per_kwh, 4) if price else None,
        "grid_w": _rounded(view.flows.grid_w),
        "pv_w": _rounded(view.flows.pv_w),
        "battery_w": _rounded(view.flows.battery_w),
        "battery_percent": _rounded(batteries[0]) if len(batteries) == 1 else None,
    }


def charger_state(charger: ChargerView, wish_error: str | None) -> dict[str, Any]:
    reading, charge = charger.reading, charger.charge
    return {
        "v": 1,
        "online": reading.online,
        "problem": reading.problem,
        "plugged": reading.plugged,
        "power_w": _rounded(reading.power_w),
        "meter_wh": None if reading.meter_wh is None else int(reading.meter_wh),
        "allowed_a": _rounded(charger.cap.max_a, 1),
        "reason": charger.cap.reason,
        "mode": charge and charge.wish.mode,
        "energy_wh": _rounded(charge.energy_wh) if charge else None,
        "cost_eur": _rounded(charge.cost_eur, 2) if charge else None,
        "ready_at": charge
        and charge.ready_at
        and charge.ready_at.replace(second=0, microsecond=0).isoformat(),
        "wish_error": wish_error,
    }


def _rounded(value: float | None, digits: int | None = None) -> float | None:
    return None if value is None else round(value, digits)
