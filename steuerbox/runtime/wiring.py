"""Builds the box. All that runs on it is in the list of parts below, and gets what it needs as arguments.

A part that is not configured is left out, and its libraries are never imported.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

from clscore import __version__
from clscore.channel.source import channel_source
from clscore.errors import InputError
from clscore.messages import topics
from clscore.messages.commands import FUNCTION_TOPIC, TIME_TOPIC
from clscore.messages.eebus import PAIRINGS, Pairings
from clscore.messages.flexibility import MARKET_SCHEDULE, PV_FORECAST, MarketSchedule, PvForecast
from clscore.messages.prices import TARIFF, AssignedTariff, Prices
from clscore.messages.records import DRIVERS_TOPIC, WANTED_TOPIC, SignedDrivers
from clscore.messages.sync import Hello
from clscore.messages.updates import OFFER_TOPIC, PIECE_TOPIC, UpdateOffer
from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.devices.descriptor import DriverContext
from steuerbox.devices.eebus.descriptor import eebus_service
from steuerbox.devices.eebus.pairing import EebusPairings
from steuerbox.devices.site_devices import SiteDevices
from steuerbox.devices.smgw.polling import keep_reading
from steuerbox.doctor.running import answer_doctor
from steuerbox.integrations.backend.certificates import CertificateWatch
from steuerbox.integrations.backend.commands import BackendCommands
from steuerbox.integrations.backend.conversation import Conversation, document_handler
from steuerbox.integrations.backend.link import BackendLink, NoLink
from steuerbox.integrations.input_contacts import follow_inputs
from steuerbox.integrations.local_commands import EEDI, IEC_61850, LocalCommands, withdraw_removed_sources
from steuerbox.metrology.clock import BoxClock
from steuerbox.metrology.recording import Recording
from steuerbox.model.problems import Problems
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box
from steuerbox.runtime.charging import Charging
from steuerbox.runtime.clock import ClockWatch
from steuerbox.runtime.controller import Controller
from steuerbox.runtime.planner import Aside, in_thread
from steuerbox.runtime.pricing import Pricing
from steuerbox.runtime.reports import Reports
from steuerbox.runtime.status import box_status
from steuerbox.runtime.supervisor import Job, Part
from steuerbox.runtime.watchdog import Watchdog
from steuerbox.store import upkeep
from steuerbox.store.control_state import ControlStore
from steuerbox.store.database import Database
from steuerbox.store.documents import Documents
from steuerbox.store.evidence import EvidenceStore
from steuerbox.store.gateway_meter import GatewayMeterStore
from steuerbox.store.outbox import Outbox
from steuerbox.store.preferences import Preferences
from steuerbox.updates.host import Updates

if TYPE_CHECKING:
    from steuerbox.integrations.cls_eedi.adapter import Eedi
    from steuerbox.integrations.iec61850.service import Iec61850
    from steuerbox.model.status import BoxState


@dataclass(frozen=True)
class Surroundings:
    """What a simulation puts in place of the world."""

    devices: Callable[[DriverContext, Problems], SiteDevices] = SiteDevices
    link: NoLink | None = None
    aside: Aside = in_thread
    makes_offers: bool = True


def assemble(config: BoxConfig, database: Database, surroundings: Surroundings | None = None) -> Box:
    """Raises InputError where the configuration cannot be used."""
    problems = Problems(partial(upkeep.storage_fault, database))
    with database.starting():
        box = _assemble(config, database, problems, surroundings or Surroundings())
    upkeep.show_storage(database, problems)
    return box


def _assemble(config: BoxConfig, database: Database, problems: Problems, surroundings: Surroundings) -> Box:
    site, wake = Site.of(config), asyncio.Event()

    # What the cycle reads from and writes to.
    link: BackendLink | NoLink = surroundings.link or NoLink()
    if surroundings.link is None and config.uplink is not None and config.channel is not None:
        link = BackendLink(config.id, config.uplink, channel_source(config.channel))
    outbox = Outbox(database, has_receiver=link.has_peer)
    documents, preferences = Documents(database), Preferences(database)
    clock = BoxClock(config.time, config.channel) if config.time else None
    pricing = Pricing(config.tariff, database, documents.load(TARIFF, AssignedTariff))
    recording = Recording(config, database, outbox, problems, clock, pricing)
    context = DriverContext(
        config=config,
        database=database,
        on_change=wake.set,
        admits_card=recording.admits_card,
        on_signed=recording.metrology.pass_on,
    )
    devices = surroundings.devices(context, problems)
    store = ControlStore(database, outbox, recording.metrology.sign_receipt)
    eebus = None
    if "eebus" in context.services:
        eebus = EebusPairings(eebus_service(context), config.eebus, site, database, outbox, problems)
    updates = Updates(database, outbox, recording.metrology, problems, link)

    # Each of these is given the stored document now, and every newer one as it arrives.
    follow = partial(document_handler, documents, wake.set)
    handlers = {
        TARIFF: follow(TARIFF, AssignedTariff, pricing.use_tariff),
        topics.PRICES: follow(topics.PRICES, Prices, pricing.use_prices),
        PV_FORECAST: follow(PV_FORECAST, PvForecast),
        MARKET_SCHEDULE: follow(MARKET_SCHEDULE, MarketSchedule),
        DRIVERS_TOPIC: follow(DRIVERS_TOPIC, SignedDrivers, recording.take_drivers),
        OFFER_TOPIC: follow(OFFER_TOPIC, UpdateOffer, updates.take_offer),
        **({PAIRINGS: follow(PAIRINGS, Pairings, eebus.carry_out)} if eebus else {}),
    }

    def read() -> Snapshot:
        return Snapshot(
            now=utc_now(),
            monotonic_s=time.monotonic(),
            prices=pricing.curve,
            default_request=preferences.default_request,
            default_vehicle=preferences.vehicle(preferences.default_request.vehicle),
            pv_forecast=documents.held(PV_FORECAST, PvForecast),
            market=documents.held(MARKET_SCHEDULE, MarketSchedule),
            admission=recording.drivers.admission,
            is_linked=link.connected or not link.has_peer,  # a box alone has no link to lose
            **devices.read(),
        )

    controller = Controller(
        site, store, read, devices.write, problems, wake, surroundings.aside, surroundings.makes_offers
    )

    # What acts on the controller, or reports it.
    def status() -> "BoxState":
        return box_status(config.id, link, site, controller.snapshot, controller.decision, problems)

    def hello() -> Hello:
        held = [command.id for command in controller.commands.open_commands()]
        return Hello(software=__version__, commands=held, documents=documents.issue_times())

    commands, reports = BackendCommands(controller), Reports(site)
    handlers |= {
        topics.GRID_STATE: commands.take_light,
        FUNCTION_TOPIC: commands.take_function,
        TIME_TOPIC: commands.take_time,
        WANTED_TOPIC: recording.send_again,
        PIECE_TOPIC: updates.take_piece,
    }
    conversation = Conversation(
        config.id,
        outbox,
        handlers,
        hello,
        lambda: reports.of(
            controller.snapshot, controller.decision, controller.offers, problems.get(upkeep.STORAGE)
        ),
    )
    charging, watchdog = Charging(controller, preferences), Watchdog()
    evidence = EvidenceStore(database, outbox, config.id, recording.metrology.sign_evidence)
    gateway_meter = GatewayMeterStore(database, outbox)
    certificates = config.channel and CertificateWatch(config.channel, link, database, outbox, problems)
    clock_watch = clock and ClockWatch(clock, controller, outbox, problems)
    eedi = _eedi(config, controller, eebus, database, problems)
    iec61850 = _iec61850(config, controller, database, problems)
    own_prices = _own_prices(config, pricing, database, problems)
    home_assistant = _home_assistant(config, status, charging, preferences, problems)
    relays = devices.relays

    # After each cycle, the parts see its decision in this order.
    parts = [
        *(Part(name, job=driver.run) for name, driver in devices.jobs.items()),
        Part("link", job=partial(link.run, conversation.converse)),
        Part("commands", job=partial(withdraw_removed_sources, controller, config)),
        relays and Part("inputs", job=partial(follow_inputs, relays, controller)),
        relays and Part("relays", after_cycle=lambda snapshot, decision: devices.store_relay_steps()),
        certificates and Part("certificates", after_cycle=certificates.watch),
        clock_watch and Part("clock", job=clock_watch.run, after_cycle=clock_watch.report),
        eebus and Part("eebus", after_cycle=partial(eebus.follow, link=link)),
        eedi and Part("eedi", job=eedi.run, after_cycle=eedi.after_cycle),
        iec61850 and Part("iec61850", job=iec61850.run, after_cycle=iec61850.note_cycle),
        Part("evidence", after_cycle=evidence.record),
        Part("prices", job=own_prices, after_cycle=pricing.move_on),
        Part("signing", job=recording.hold_key, after_cycle=recording.observe),
        config.gateway_meter
        and Part("gateway meter", job=partial(keep_reading, config, gateway_meter, problems)),
        home_assistant and Part("home_assistant", job=home_assistant),
        Part("doctor", job=partial(answer_doctor, config, link, status)),
        Part("upkeep", job=partial(upkeep.look_after, database, store, problems)),
        Part("updates", job=updates.run, after_cycle=updates.see),
        Part("watchdog", after_cycle=lambda snapshot, decision: watchdog.feed()),
        Part("reports", after_cycle=lambda snapshot, decision: conversation.report()),
    ]
    return Box(
        config=config,
        database=database,
        outbox=outbox,
        problems=problems,
        status=status,
        controller=controller,
        store=store,
        devices=devices,
        charging=charging,
        preferences=preferences,
        pricing=pricing,
        recording=recording,
        evidence=evidence,
        gateway_meter=gateway_meter,
        link=link,
        conversation=conversation,
        updates=updates,
        eebus=eebus,
        eedi=eedi,
        iec61850=iec61850,
        parts=tuple(part for part in parts if isinstance(part, Part)),
    )


def _eedi(
    config: BoxConfig,
    controller: Controller,
    eebus: EebusPairings | None,
    database: Database,
    problems: Problems,
) -> "Eedi | None":
    if config.eedi is None:
        return None
    from steuerbox.integrations.cls_eedi.adapter import Eedi

    return Eedi(config, config.eedi, LocalCommands(controller, EEDI), eebus, database, problems)


def _iec61850(
    config: BoxConfig, controller: Controller, database: Database, problems: Problems
) -> "Iec61850 | None":
    if config.iec61850 is None:
        return None
    if find_spec("open61850") is None:
        raise InputError("iec61850: needs an extra: pip install 'steuerbox[iec61850]'")
    from steuerbox.integrations.iec61850.service import Iec61850

    return Iec61850(config.iec61850, LocalCommands(controller, IEC_61850), database, problems)


def _own_prices(config: BoxConfig, pricing: Pricing, database: Database, problems: Problems) -> Job | None:
    if not config.prices.sources and not config.prices.file:
        return None
    from steuerbox.runtime.own_prices import OwnPrices

    return OwnPrices(config.prices, database, problems, pricing.use_prices).run


def _home_assistant(
    config: BoxConfig,
    status: Callable[[], "BoxState"],
    charging: Charging,
    preferences: Preferences,
    problems: Problems,
) -> Job | None:
    if config.home_assistant is None:
        return None
    from steuerbox.integrations.home_assistant.bridge import HomeAssistantBridge

    return HomeAssistantBridge(config, config.home_assistant, status, charging, preferences, problems).run
