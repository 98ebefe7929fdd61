"""Puts one signer's records together into charges, and checks their readings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache

from clscore.records.findings import NOTES, Finding, Kind
from clscore.records.marks import MARKS, Mark
from clscore.records.ocmf import Reading, Record
from clscore.records.sequence import Placed

_ENDINGS = frozenset("ELRAP")
_KWH_PER_UNIT = {"kWh": Decimal(1), "Wh": Decimal("0.001")}
_FAILED_IDENTIFICATIONS = frozenset({"MISMATCH", "INVALID", "OUTDATED", "UNKNOWN"})
# These start again at zero with each charge.
_REGISTER_OF_ONE_CHARGE = re.compile(r":[BC][23]\.|\*19[89]$|\*200$|:0?98\.|\.0?9\.0+", re.IGNORECASE)


@dataclass(slots=True)
class RecordedCharge:
    first: Record
    numbers: list[int] = field(default_factory=list)
    """Its records' places in the file."""
    readings: list[Reading] = field(default_factory=list)
    """Of the register that its first reading names."""
    has_fault: bool = False
    """In its own records; what is wrong between two charges does not count."""

    @property
    def is_sound(self) -> bool:
        return self.is_whole and not self.has_fault and all(kwh(each) is not None for each in self.readings)

    @property
    def is_whole(self) -> bool:
        return len(self.readings) > 1 and self.readings[0].reason == "B" and self.has_ended

    @property
    def has_ended(self) -> bool:
        return bool(self.readings) and self.readings[-1].reason in _ENDINGS

    @property
    def energy_kwh(self) -> Decimal | None:
        """What the records claim, whether or not they are sound."""
        if not self.is_whole:
            return None
        begin_kwh, end_kwh = kwh(self.readings[0]), kwh(self.readings[-1])
        return None if begin_kwh is None or end_kwh is None else end_kwh - begin_kwh


def kwh(reading: Reading) -> Decimal | None:
    factor = _KWH_PER_UNIT.get(reading.unit)
    return None if factor is None or reading.value is None else reading.value * factor


def assemble_charges(by_page: Sequence[Placed], findings: list[Finding]) -> list[RecordedCharge]:
    charges: list[RecordedCharge] = []
    latest: dict[str, RecordedCharge] = {}
    for number, record in by_page:
        point = record.text("CI")
        before = latest.get(point)
        if before is None or before.has_ended or record.readings[0].reason == "B":
            charge = latest[point] = RecordedCharge(record)
            charges.append(charge)
        else:
            charge = before
        between = [] if before is None else list(_compare_with(before, charge, number, record))
        charge.numbers.append(number)
        within = list(_add_readings(charge, number, record))
        findings += between + within
        if (between and before is charge) or any(finding.kind not in NOTES for finding in within):
            charge.has_fault = True
    for charge in charges:
        if not charge.readings or charge.readings[0].reason != "B":
            findings.append(Finding(Kind.NO_BEGIN, charge.numbers[0], "the charge has no begin reading"))
        if not charge.has_ended:
            findings.append(Finding(Kind.NO_END, charge.numbers[-1], "the charge has no end reading"))
    return charges


def _compare_with(
    before: RecordedCharge, charge: RecordedCharge, number: int, record: Record
) -> Iterator[Finding]:
    """`before` is the charge point's last charge, or `charge` itself if the record continues it."""
    old_meter, meter = before.first.text("MS"), record.text("MS")
    if meter != old_meter:
        yield Finding(Kind.METER_CHANGED, number, f"the meter changes from {old_meter!r} to {meter!r}")
    elif before is not charge and before.readings:
        last, begin = before.readings[-1], record.readings[0]
        if last.register == begin.register and begin.value and not _restarts(begin.register):
            yield from _runs_backwards(last, begin, number)
        if last.time_status == begin.time_status == "S" and begin.at < last.at:
            yield Finding(Kind.TIME_BACKWARDS, number, "the charge begins before the last one has ended")
    if before is charge and record.text("ID") != before.first.text("ID"):
        yield Finding(Kind.DRIVER_CHANGED, number, "the driver changes in the middle of the charge")


def _add_readings(charge: RecordedCharge, number: int, record: Record) -> Iterator[Finding]:
    if (level := record.text("IL")) in _FAILED_IDENTIFICATIONS:
        yield Finding(Kind.DRIVER_NOT_VALID, number, f"the driver's identification is marked {level}")
    register = next((reading.register for reading in charge.first.readings if reading.register), "")
    last = charge.readings[-1] if charge.readings else None
    fault, is_time_trusted = None, True
    for reading in record.readings:
        if reading.meter_state != "G" or reading.reason == "X" or "E" in reading.error_flags:
            fault = fault or reading
        if reading.time_status != "S" or "t" in reading.error_flags:
            is_time_trusted = False
        if reading.register != register:
            continue
        if last is not None:
            if reading.at < last.at:
                yield Finding(
                    Kind.TIME_BACKWARDS, number, f"the time runs backwards at {reading.at.isoformat()}"
                )
            if reading.unit != last.unit or (reading.value or 0) < (last.value or 0):
                yield from _runs_backwards(last, reading, number)
            if reading.reason == "B":
                yield Finding(Kind.NO_END, number, "a second begin reading stands in the charge")
        charge.readings.append(last := reading)
    if fault is not None:
        state = f"TX {fault.reason!r}, ST {fault.meter_state!r}, EF {fault.error_flags!r}"
        yield Finding(
            Kind.FAULT, number, f"the reading at {fault.at.isoformat()} is marked as faulty ({state})"
        )
    if (marks := record.text(MARKS)) and marks != Mark.CLOCK:
        yield Finding(Kind.MARKED, number, f"the signer has marked it: {marks!r:.200}")
    if not is_time_trusted:
        yield Finding(Kind.TIME_NOT_TRUSTED, number, "its times are not marked as synchronised")


def _runs_backwards(earlier: Reading, later: Reading, number: int) -> Iterator[Finding]:
    earlier_kwh, later_kwh = kwh(earlier), kwh(later)
    if earlier_kwh is not None and later_kwh is not None and later_kwh < earlier_kwh:
        yield Finding(
            Kind.READING_BACKWARDS, number, f"the meter falls from {earlier_kwh} to {later_kwh} kWh"
        )


@lru_cache(maxsize=64)
def _restarts(register: str) -> bool:
    return _REGISTER_OF_ONE_CHARGE.search(register) is not None
