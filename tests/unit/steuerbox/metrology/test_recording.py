import itertools
import warnings
from datetime import timedelta
from decimal import Decimal

import pytest
from pyocmf.utils.xml import OcmfContainer

from clscore.messages.records import Missing, RecordReport, RecordsWanted
from clscore.records.container import Entry, read_entries, write_container
from steuerbox.metrology.sessions import Identity
from steuerbox.model.readings import SignedRecord
from steuerbox.store.database import StoreError
from tests.rigs.records import (
    ANNA,
    BEN,
    opened,
    site,  # noqa: F401
)


def story(charge):
    return [
        (f"{each.at:%H:%M:%S}", each.reason, str(each.value), each.error_flags) for each in charge.readings
    ]


def marks(site):
    return [charge.first.text("XM") for charge in site.audit().charges]


def test_a_charge_has_its_begin_each_quarter_hour_and_its_end(site):
    site.charge(1800)
    result = site.audit()
    assert result.ok
    assert story(result.charges[0]) == [
        ("16:50:00", "B", "1.0005", ""),
        ("17:00:00", "C", "2.2005", ""),
        ("17:15:00", "C", "4.0005", ""),
        ("17:20:20", "E", "4.6005", ""),
    ]
    fields = result.records[0].record.fields
    said = [fields[key] for key in ("PG", "CI", "MS", "ID", "TT", "XM")]
    assert said == ["T1", "box garage", "M1", "anna", "Tarif | grün", ""]
    assert site.entries()[0].record.isascii()


def test_pyocmf_accepts_the_records(site, tmp_path):
    for driver in (ANNA, BEN, Identity(), Identity("Gast", "UNDEFINED", "HEARSAY")):
        site.charge(900, driver)
    (tmp_path / "records.xml").write_text(write_container(site.entries()))
    with warnings.catch_warnings(action="error"):
        records = list(OcmfContainer.from_xml(tmp_path / "records.xml"))
    assert [each.verify_signature() for each in records] == [True] * 4
    assert [issue for each in records for issue in each.ocmf.check_eichrecht(errors_only=True)] == []


def test_a_reading_that_misses_its_window_is_marked_and_none_is_made_up(site):
    site.driver = ANNA
    site.run(300)
    site.answers = False
    site.run(1260)
    site.answers = True
    site.charge(60)
    assert [(at, flags) for at, _, _, flags in story(site.audit().charges[0])] == [
        ("16:50:00", ""),
        ("17:16:00", "t"),
        ("17:17:20", ""),
    ]
    assert marks(site) == ["late"]


@pytest.mark.parametrize("step_wh", [50_000, -500])
def test_a_counter_that_jumps_spoils_the_charge(site, step_wh):
    site.driver = ANNA
    site.run(60)
    site.wh += step_wh
    site.charge(60)
    charge = site.audit().charges[0]
    assert [(reason, flags) for _, reason, _, flags in story(charge)] == [("B", ""), ("X", "E"), ("E", "E")]
    assert (marks(site), charge.is_sound) == (["jump"], False)
    assert site.metrology.logbook.last("meter").details["fault"] == "the counter jumped"


def test_a_wallbox_that_counts_each_charge_from_zero_is_no_jump(site):
    site.charge(60)
    site.driver = ANNA
    site.cycle()
    site.wh = Decimal(3)
    site.charge(60)
    result = site.audit()
    assert (result.ok, [each.energy_kwh for each in result.charges]) == (True, [Decimal("0.12")] * 2)


def test_a_clock_that_is_set_splits_the_charge_and_loses_nothing(site):
    site.driver, site.time_status = ANNA, "U"
    site.run(60)
    site.now, site.time_status = site.now - timedelta(hours=1), "S"
    site.charge(60)
    result = site.audit()
    assert (result.ok, marks(site)) == (True, ["clock clock-step", ""])
    assert sum(each.energy_kwh for each in result.charges) == Decimal("0.24")
    assert len({each.first.text("XT") for each in result.charges}) == 1


def test_another_meter_or_driver_begins_another_record(site):
    site.driver = ANNA
    site.run(60)
    site.meter_id, site.wh = "M2", Decimal(70_000)
    site.run(60)
    site.charge(60, BEN)
    charges = site.audit().charges
    assert [(each.first.text("MS"), each.first.text("ID"), each.is_sound) for each in charges] == [
        ("M1", "anna", True),
        ("M2", "anna", True),
        ("M2", "ben", True),
    ]
    assert [finding.kind for finding in site.audit().findings] == ["meter-changed"]
    assert site.metrology.logbook.last("meter").details["old"] == "M1"


def test_a_wallbox_without_a_meter_yields_a_record_that_cannot_be_billed(site):
    site.answers = False
    site.charge(60)
    assert (marks(site), site.audit().charges[0].is_sound) == (["no-meter"], False)


def test_a_charge_that_ends_before_the_meters_first_answer_waits_for_it(site):
    site.answers, site.driver = False, ANNA
    site.run(1)
    site.driver = None
    site.run(3)
    site.answers = True
    site.run(30)
    assert (marks(site), site.audit().ok) == ([""], True)


def test_a_record_ends_with_the_month(tmp_path):
    with opened(tmp_path, "2026-01-31T23:50:00+01:00") as site:
        site.charge(1200)
        result = site.audit()
    assert (result.ok, [each.energy_kwh for each in result.charges]) == (True, [Decimal("1.2")] * 2)


@pytest.mark.parametrize(("still_there", "energies"), [(ANNA, ["0.44", "0.12"]), (BEN, ["0.24", "0.12"])])
def test_what_flows_during_a_power_cut_counts_only_for_the_same_charge(site, still_there, energies):
    site.driver = ANNA
    site.run(120)
    site.wait(100)
    site.boot()
    site.charge(60, still_there)
    result = site.audit()
    assert (result.ok, marks(site), result.charges[0].readings[-1].reason) == (True, ["power-cut", ""], "P")
    assert [each.energy_kwh for each in result.charges] == [Decimal(each) for each in energies]


class PowerCut(BaseException):
    pass


def test_a_power_cut_before_any_write_leaves_a_whole_chain(tmp_path):
    for fatal in itertools.count():
        with opened(tmp_path / str(fatal), "2026-01-05T16:59:20+01:00") as site:
            execute, writes = site.database.execute, itertools.count()

            def failing(statement, *values, execute=execute, writes=writes, fatal=fatal):
                is_write = statement.startswith(("INSERT", "DELETE"))
                if is_write and next(writes) == fatal:
                    raise PowerCut
                rows = execute(statement, *values)
                if is_write and next(writes) == fatal:  # before its transaction is committed
                    raise PowerCut
                return rows

            site.database.execute = failing
            try:
                site.charge(60)
                break
            except PowerCut:
                site.boot()
            site.run(20)
            site.stop()
            site.charge(20, BEN)
            result = site.audit()
            assert result.ok, fatal
            assert site.metrology.seal().mismatch is None
            assert sum(each.energy_kwh for each in result.charges) == (site.wh - Decimal("1000.5")) / 1000
            queued = {each.message_id for each in site.outbox.oldest(100)}
            assert queued == {each.message_id for each in site.reports() + site.reports("logbook")}
    assert fatal > 20


def test_a_full_card_delays_a_record_and_loses_none(site):
    site.driver = ANNA
    site.run(60)
    site.database.execute("PRAGMA query_only = ON")
    with pytest.raises(StoreError):
        site.stop()
    site.database.execute("PRAGMA query_only = OFF")
    site.cycle()
    assert [each.energy_kwh for each in site.audit().charges] == [Decimal("0.12")]


def test_a_wallboxs_record_is_kept_once_and_byte_for_byte(site):
    record = 'OCMF|{"TT": "grün <&>",\r\n "TX":"B"} |{"SD":"00"}'
    for _ in range(2):
        site.metrology.pass_on("garage", SignedRecord(record, "3059", "7"))
        site.boot()
    site.cycle()
    (kept,) = site.reports("wallbox")
    xml = write_container([Entry(kept.text, kept.wallbox_key, kept.transaction)])
    assert read_entries(xml.encode(), "") == [Entry(record, "3059")]
    assert 'transactionId="7" context="Transaction.Begin"' in xml


def test_what_the_backend_misses_is_sent_again(site):
    for _ in range(4):
        site.charge(20)

    def sent(*missing, is_complete=False):
        site.outbox.confirm([each.message_id for each in site.outbox.oldest(100)])
        journal = site.metrology.journal
        journal.send_again(RecordsWanted(missing={journal.id: missing}, is_complete=is_complete))
        return [
            (each.series, each.number)
            for row in site.outbox.oldest(100)
            for each in [RecordReport.decode(row.payload)]
        ]

    assert sent(Missing(series="charge", first=2, last=3)) == [("charge", 2), ("charge", 3)]
    assert sent(Missing(series="charge", first=5)) == []
    assert sent(is_complete=True) == [("charge", 4), ("logbook", 3)]
