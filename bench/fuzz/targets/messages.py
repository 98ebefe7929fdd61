"""MQTT payloads. What a box accepts must also pass through its cycle, which nothing guards."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from functools import cache
from typing import Any

from bench._discovery import modules_of
from bench.fuzz.target import BREAK, NOW, joined, target
from clscore.errors import InputError
from clscore.messages.base import Message, MessageError
from clscore.messages.commands import BackendTime, FunctionCommand, GridStateCommand
from clscore.messages.flexibility import MarketSchedule, PvForecast
from clscore.messages.prices import AssignedTariff, Prices
from clscore.records.drivers import EVERYBODY
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.sections import SiteSettings
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.cycle import ControlState, decide
from steuerbox.control.schedule import Schedule
from steuerbox.integrations.cls_eedi import wire as eedi
from steuerbox.integrations.home_assistant.bridge import request_of
from steuerbox.model.charge_requests import ChargeRequest, ChargeRequestError, DefaultRequest, Mode, Vehicle
from steuerbox.model.prices import PriceCurve
from steuerbox.model.readings import ChargerReading
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.planning.earliest import earliest_plan

_AT, _LATER = NOW.isoformat(), (NOW + timedelta(hours=2)).isoformat()
_ISSUED = {"v": 1, "issued_at": _AT}
_SITE = Site(SiteSettings(fuse_a=32), {"garage": ChargerSettings()})
_VEHICLE = Vehicle(label="Car", kwh_per_100km=20)
_WISH = ChargeRequest(mode=Mode.COST, target_range_km=50, departure=NOW + timedelta(hours=2))
_CHARGING = ChargerReading(
    online=True, plugged=True, accepted_a=16, failsafe_a=6, power_w=11040, meter_wh=Decimal(1000)
)


@cache
def _kinds() -> dict[bytes, type[Message]]:
    members = (each for module in modules_of("clscore.messages") for each in vars(module).values())
    return {it.__name__.encode(): it for it in members if isinstance(it, type) and issubclass(it, Message)}


def _named(kind: str, /, **fields: object) -> bytes:
    return joined(kind, {"v": 1, "at": _AT, "issued_at": _AT, "message_id": "m1", **fields})


def _messages() -> Iterator[bytes]:
    offers, ski = {"power_w": [0], "slots": [1], "eur_per_mwh": [5]}, "ab" * 20
    intervention = {"id": "i", "command_id": "c", "kind": "direct", "party": "grid", "source": "backend"}
    intervention |= {"target": "consumption", "received_at": _AT, "began_at": _AT}
    held = {"name": "box", "fingerprint": "AB", "not_before": _AT, "not_after": _LATER, "use": "box"}
    consent = {"id": "c", "position": 1, "at": _AT, "is_given": True, "wording": 1}
    head = {"manifest": "{}", "key": "ab" * 32, "signature": "ab" * 64}
    yield _named("Hello", software="1.0.0", commands=["c"], documents={"forecasts/prices": _AT})
    yield _named("Ack", message_ids=["m1"])
    yield _named("Receipt", command_id="c", outcome="applied", step=2, detail="text")
    yield _named("ChargerStatus", online=True, plugged=True, power_w=11040, allowed_a=16.0, reason="fast")
    yield _named("SiteStatus", grid={"state": "yellow", "limit_w": 4200}, chargers=["garage"], power_w=5)
    yield _named("DeviceList", devices=[{"kind": "meter", "name": "grid", "online": True}])
    yield _named("Flexibility", start=_AT, planned_w=[1000], up=offers, down=offers)
    yield _named("RecordReport", journal="j", series="charge", number=1, text="OCMF|{}|{}", key="ab")
    yield _named("RecordsWanted", missing={"j": [{"series": "charge", "first": 1, "last": 2}]})
    yield _named("SignedDrivers", text="{}", signature="ab", key="ab")
    yield _named("EvidenceReport", intervention=intervention, revision=1, samples=[{"at": _AT, "power_w": 1}])
    yield _named("CertificateReport", certificates=[held])
    yield _named("MeterShare", consent=consent, value={"at": _AT, "meter": "m", "import_wh": "12.5"})
    yield _named("ClockReport", state="trusted", offset_s=0.5)
    yield _named("Pairings", devices={"pump": {"ski": ski, "address": "192.0.2.1:4712", "at": _AT}})
    yield _named("EebusStatus", ski=ski, ship_id="box", listen="[::1]:4712", devices={})
    yield _named("UpdateOffer", offer={"attempt": "a", "head": head, "by": "admin"})
    yield _named("Piece", attempt="a", number=0, data="YWJj")
    yield _named("UpdateReport", attempt="a", step="trial")
    for part in (each for seed in _orders() for each in seed.split(BREAK)):
        yield part.replace(b"\n", BREAK)


@target(_messages, MessageError)
def messages(data: bytes) -> None:
    name, _, payload = data.partition(BREAK)
    kind = _kinds().get(name, Message)
    stored = kind.decode(payload).encode()
    try:
        kind.decode(stored)
    except MessageError as error:
        raise AssertionError(f"it is accepted, but cannot be read back: {error}") from None


def _order(kind: str, /, **fields: object) -> bytes:
    return _named(kind, **fields).replace(BREAK, b"\n")


def _orders() -> Iterator[bytes]:
    def function(kind: str, **fields: object) -> bytes:
        return _order("FunctionCommand", id=kind, kind=kind, **fields)

    limit = {"limit_w": 4200}
    window = {"days": ["mon", "tue"], "start": "17:00", "end": "20:00", "level": limit}
    terms = {"valid_from": "2026-01-01", "name": "Night", "energy": "spot", "vat_percent": "19"}
    fees = [{"name": "low", "start": "23:00", "end": "05:00", "ct_per_kwh": "0.81"}]
    prices = _order("Prices", start=_AT, eur_per_mwh=[80.5, -3, 120, 90], known=[True, True, False, False])
    yield joined(
        _order("GridStateCommand", id="y", state="yellow", limit_w=4200, start=_AT, until=_LATER),
        _order("BackendTime"),
    )
    yield joined(function("schedule", start=_AT, seconds=900, levels=[limit, {}], priority=3), prices)
    yield joined(function("programme", windows=[window]), function("revoke", revokes="programme"))
    yield joined(
        function("soft-start", seconds=60, level=limit), function("wiper", until=_LATER, level=limit)
    )
    yield joined(function("communication-loss", seconds=60, level=limit), function("failsafe", level=limit))
    yield joined(function("direct", target="feed-in", party="market", sender="a", level={"percent": 60}))
    yield joined(prices, _order("AssignedTariff", tariff=[terms | {"grid_fee_windows": fees}]))
    yield joined(
        prices,
        _order("MarketSchedule", start=_AT, target_w=[4000, None]),
        _order("PvForecast", start=_AT, power_w=[500, 0]),
    )


@target(_orders, MessageError)
def orders(data: bytes) -> None:
    state = _plugged_in(_WISH)
    book = state.commands.ticked(NOW, 0)
    inputs: dict[str, Any] = {}
    prices, tariff = None, AssignedTariff(issued_at=NOW, tariff=())
    for name, _, payload in (part.partition(b"\n") for part in data.split(BREAK)[:4]):
        match message := _kinds().get(name, Message).decode(payload):
            case GridStateCommand() | FunctionCommand():
                book = book.accept(message, NOW)
            case BackendTime():
                book = book.confirmed(message.at, timedelta(seconds=60))
            case Prices():
                prices = message
            case AssignedTariff():
                tariff = message
            case MarketSchedule():
                inputs["market"] = message
            case PvForecast():
                inputs["pv_forecast"] = message
    _run_cycles(replace(state, commands=book), PriceCurve.of(prices, tariff.tariff, NOW), **inputs)


def _plugged_in(wish: ChargeRequest) -> ControlState:
    return ControlState(
        charge_points={"garage": ChargePointState(True, ChargingSession(wish, _VEHICLE, NOW))}
    )


def _run_cycles(state: ControlState, prices: PriceCurve, **inputs: Any) -> None:
    for elapsed_s in (0, 1):
        now = NOW + timedelta(seconds=elapsed_s)
        snapshot = Snapshot(
            now,
            elapsed_s,
            {"garage": _CHARGING},
            prices,
            DefaultRequest(),
            _VEHICLE,
            admission=EVERYBODY,
            **inputs,
        )
        decision = decide(_SITE, state, snapshot)
        assert 0 <= decision.chargers["garage"].current_a <= 16
        state = decision.state
        if (request := decision.plan_request) is not None:
            state = replace(state, schedule=Schedule.of(request, earliest_plan(request.job)))


@target(lambda: ["fast", "stop", _WISH.model_dump_json()], InputError, ChargeRequestError)
def wishes(data: bytes) -> None:
    if (wish := request_of(data, DefaultRequest(), _WISH, NOW)) is not None:
        wish.target_wh(_VEHICLE)
        if wish.departure is None or NOW < wish.departure < NOW + timedelta(days=1):
            _run_cycles(_plugged_in(wish), PriceCurve())


def _eedi_messages() -> Iterator[bytes]:
    limit = {"value": 4200, "active": True, "duration": 900}
    yield eedi.encode("control", "grid", {"limits": {"power": {"active": {"consumption": limit}}}})
    yield eedi.encode("control", "grid", {"failsafes": {"power": {"active": {"production": 0}}}})
    yield eedi.encode("control", "grid", {"trust": [{"ski": "ab" * 20}]}, relation="r")
    yield eedi.encode("control", "grid", {"notify": {"interval": 60, "endTime": 9, "source": ["a"]}})
    yield eedi.encode("read", "grid", {"parameters": ["limits"]})


@target(_eedi_messages, eedi.MessageRejected)
def cls_eedi(data: bytes) -> None:
    try:
        request = eedi.parse(data)
    except eedi.MessageRejected as refusal:
        raise AssertionError("parse must never raise") from refusal
    eedi.encode("ack", request.source, {}, request.id)
    if isinstance(request.content, eedi.MessageRejected):
        raise request.content
