"""Today's code on the messages, the update and the planning job of release 0.1.0."""

import io
import json
import zipfile

import pytest

from clscore.messages.certificates import CertificateReport
from clscore.messages.commands import BackendTime, FunctionCommand, GridStateCommand, Receipt
from clscore.messages.eebus import EebusStatus, Pairings
from clscore.messages.evidence import EvidenceReport
from clscore.messages.flexibility import Flexibility, MarketSchedule, PvForecast
from clscore.messages.gateway_meter import MeterShare
from clscore.messages.prices import AssignedTariff, Prices
from clscore.messages.records import RecordReport, RecordsWanted, SignedDrivers
from clscore.messages.status import ChargerStatus, ClockReport, DeviceList, SiteStatus
from clscore.messages.sync import Ack, Hello, HelloRequest
from clscore.messages.updates import Piece, PieceWanted, UpdateOffer, UpdateReport
from clscore.releases import open_bundle, read_public_key
from steuerbox.updates.slots import UpdateFolder
from tests.compat.state import KEPT, copy_of, cut_to
from tests.support import run_command

# By file name, which stays when a class is renamed.
MESSAGES = {
    "Ack.json": Ack,
    "AssignedTariff.json": AssignedTariff,
    "BackendTime.json": BackendTime,
    "CertificateReport.json": CertificateReport,
    "ChargerStatus.json": ChargerStatus,
    "ClockReport.json": ClockReport,
    "DeviceList.json": DeviceList,
    "EebusStatus.json": EebusStatus,
    "EvidenceReport.json": EvidenceReport,
    "Flexibility.json": Flexibility,
    "FunctionCommand.json": FunctionCommand,
    "GridStateCommand.json": GridStateCommand,
    "Hello.json": Hello,
    "HelloRequest.json": HelloRequest,
    "MarketSchedule.json": MarketSchedule,
    "MeterShare.json": MeterShare,
    "Pairings.json": Pairings,
    "Piece.json": Piece,
    "PieceWanted.json": PieceWanted,
    "Prices.json": Prices,
    "PvForecast.json": PvForecast,
    "Receipt.json": Receipt,
    "RecordReport.json": RecordReport,
    "RecordsWanted.json": RecordsWanted,
    "SignedDrivers.json": SignedDrivers,
    "SiteStatus.json": SiteStatus,
    "UpdateOffer.json": UpdateOffer,
    "UpdateReport.json": UpdateReport,
}


def message(name):
    return MESSAGES[name].decode((KEPT / "messages" / name).read_bytes())


@pytest.mark.parametrize("path", sorted(KEPT.glob("messages/*")), ids=lambda path: path.stem)
def test_a_message_is_read_and_written_with_all_its_values(path):
    sent = json.loads(path.read_bytes())
    assert cut_to(json.loads(message(path.name).encode()), sent) == sent


def test_commands_ask_for_what_they_did():
    assert message("GridStateCommand.json").level.limit_w == 4200
    schedule = message("FunctionCommand.json")
    spans = schedule.spans(schedule.start, schedule.until)
    assert [(f"{span.end:%H:%M}", span.level.limit_w, span.level.percent) for span in spans] == [
        ("12:15", 4200, None),
        ("12:30", None, 60),
    ]


def test_the_bundle_is_opened_and_its_key_is_known():
    head, manifest, payload = open_bundle((KEPT / "update/steuerbox-900.0.0.bundle").read_bytes())
    assert head.key == read_public_key(KEPT / "update/release.pub")
    assert (manifest.version, manifest.oldest, manifest.size) == ("900.0.0", "0.1.0", 509)
    assert zipfile.ZipFile(io.BytesIO(payload)).namelist() == ["steuerbox-900.0.0-py3-none-any.whl"]


def test_the_slots_are_read_and_written_as_the_installed_launcher_does(tmp_path):
    folder = UpdateFolder(copy_of("update", tmp_path))
    slots = folder.read()
    assert (slots.current, slots.trial, slots.starts) == ("0.1.1", "900.0.0", 1)
    folder.write(slots)
    released = json.loads((KEPT / "update/slots.json").read_text())
    assert cut_to(json.loads((tmp_path / "update/slots.json").read_text()), released) == released


def test_the_job_is_planned_as_it_was():
    plan = json.loads(run_command("steuerbox", "plan", KEPT / "job.json", "--json").stdout)
    assert plan["cost_eur"] == pytest.approx(4.0238)
    assert plan["cars"][0]["energy_kwh"] == pytest.approx([0, 0, 11.04, 4.2])
