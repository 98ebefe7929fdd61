"""What the box records of each intervention, and the CSV writer."""

import csv
import io
from datetime import timedelta
from decimal import Decimal

import pytest

from clscore.csv_export import CsvStyle
from tests.rigs.grid import (
    at,
    box,  # noqa: F401
    make_box,  # noqa: F401
)


def samples(box, intervention):
    return [(each.at, each.power_w) for each in box.evidence.samples(intervention.id, at(-1), 1000)]


def test_intervention_has_its_sender_value_minimum_times_and_a_sample_each_minute(make_box):
    box = make_box(minimum_w=4200)
    box.give("wiper", limit_w=6900, start=at(1), until=at(4), sender="Netz Nord")
    box.run(2.5)
    box.restart()
    box.run(3)
    [found] = box.evidence.interventions(9)
    assert (found.sender, found.limit_w, found.minimum_w, found.problem) == ("Netz Nord", 6900, 4200, None)
    times = found.received_at, found.began_at, found.effective_at, found.released_at
    assert times == (at(0), at(1), at(1) + timedelta(seconds=10), at(4))
    assert samples(box, found) == [(at(1), 11_040), (at(2), 6900), (at(3), 6900), (at(4), 6900)]


@pytest.mark.parametrize(
    ("fault", "cause"), [("silent", "no answer"), ("stuck", "garage"), ("lying", "11040 W measured")]
)
def test_device_that_does_not_follow_is_flagged_and_fails_the_receipt(box, fault, cause):
    box.run(1)
    box.faults["garage"] = fault
    command_id = box.give("yellow")
    box.run(1)
    [found] = box.evidence.interventions(9)
    assert box.receipt(command_id) == ("failed", found.problem)
    assert cause in found.problem
    assert found.effective_at is None
    box.faults.clear()
    box.run(1)
    [later] = box.evidence.interventions(9)
    assert (box.receipt(command_id)[0], later.problem) == ("applied", found.problem)
    assert later.effective_at > at(2)


def test_limit_that_ended_during_a_power_cut_is_released_at_its_end(box):
    box.give("red", until=at(10))
    box.run(1)
    box.lose_power(60)
    [found] = box.evidence.interventions(9)
    assert (found.released_at, len(samples(box, found))) == (at(10), 2)


def test_every_sample_is_reported_once_and_later_ones_in_batches(box):
    box.give("yellow", until=at(120))
    box.run(70, step_s=60)
    box.restart()
    box.run(60, step_s=60)
    reports = box.sent("records/intervention")
    assert sum(len(report["samples"]) for report in reports) == 121
    assert [report["revision"] for report in reports] == list(range(len(reports)))
    assert len(reports) < 30


def test_evidence_is_kept_for_more_than_two_years_after_the_release(box):
    box.give("red", until=at(1))
    box.give("direct", target="feed-in", percent=60)
    box.run(2)
    box.evidence.forget_old(at(1) + timedelta(days=2 * 366))
    [ended] = [each for each in box.evidence.interventions(9) if each.released_at]
    box.evidence.forget_old(at(1) + timedelta(days=3 * 366))
    assert [each.target for each in box.evidence.interventions(9)] == ["feed-in"]
    assert box.database.execute("SELECT count(*) FROM intervention_samples") == [(3,)]
    assert samples(box, ended) == []


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "＝1", "a;=1", 'a,"=1', "a\n=1"]
)
@pytest.mark.parametrize("language", [None, "de"])
def test_text_is_no_formula_whichever_separator_the_spreadsheet_expects(text, language):
    written = CsvStyle.for_spreadsheet(language).rows([["first", text]])
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@＝"))]


def test_numbers_stay_numbers_in_both_languages():
    row = [-4200.0, 0.5, 1e-7, Decimal("7.10"), None, True, at(0), "Müller-Lüdenscheid"]
    rest = "true,2026-03-10T19:00:00+01:00,Müller-Lüdenscheid\r\n"
    assert CsvStyle().rows([row]) == f"-4200,0.5,0.0000001,7.10,,{rest}"
    assert (
        CsvStyle.for_spreadsheet("de").header(row)
        == f"\ufeff-4200;0,5;0,0000001;7,10;;{rest.replace(',', ';')}"
    )
