import json

import pytest

from clscore.errors import InputError
from steuerbox.planning.jobfile import MAX_JOB_BYTES, read_job
from tests.support import run_here

CAR = {"name": "Müller", "arrival": "2026-01-05T18:00+01:00", "departure": "2026-01-05T19:00+01:00"}
JOB = {"start": CAR["arrival"], "prices_eur_per_kwh": [0.4, 0.2, 0.3], "cars": [CAR | {"energy_kwh": 4}]}


@pytest.fixture
def save(tmp_path):
    def save(job, encoding="utf-8"):
        text = job if isinstance(job, str) else json.dumps(job, ensure_ascii=False, indent=1)
        (tmp_path / "job.json").write_text(text, encoding, newline="\r\n")
        return tmp_path / "job.json"

    return save


def test_json_output(save):
    result = run_here("steuerbox", "plan", save(JOB), "--json")
    plan = json.loads(result.stdout)
    assert (result.returncode, result.stderr) == (0, "")
    assert plan["cost_eur"] == pytest.approx(2.76 * 0.2 + 1.24 * 0.3)
    assert plan["cars"][0]["energy_kwh"] == pytest.approx([0, 2.76, 1.24])
    assert plan["cars"][0]["shortfall_kwh"] == 0


def test_the_table_and_chart_show_a_name_as_text(save):
    job = JOB | {"cars": [CAR | {"name": "[red]\x1b[2J", "energy_kwh": 4}]}
    shown = run_here("steuerbox", "plan", save(job)).stdout
    for text in ("[red]?[2J", "Mon 18:15 to Mon 18:45", "0.92 EUR", "████"):
        assert text in shown


def test_a_wrong_job_exits_with_2(save):
    result = run_here("steuerbox", "plan", save("{"), "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert "line 1, column 2" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_gives_the_same_job(save, encoding):
    assert read_job(save(JOB, encoding)) == read_job(save(JOB))


def with_car(**fields):
    return JOB | {"cars": [JOB["cars"][0] | fields]}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (JOB | {"start": "2026-01-05T18:00"}, "start: must have timezone"),
        (JOB | {"prices_eur_per_kwh": [0.3, None]}, "prices_eur_per_kwh[1]: must be a valid number"),
        (JOB | {"prices_eur_per_kwh": [float("nan")]}, "prices_eur_per_kwh[0]: must be a finite"),
        (JOB | {"prices_eur_per_kwh": [0.3] * 3001}, "at most 3000"),
        (JOB | {"limit_w": [1, 2]}, "limit_w: has 2 values for 3 prices"),
        (JOB | {"limit_w": [1, -2, 3]}, "limit_w[1]: must be greater"),
        (JOB | {"limit_w": False}, "limit_w: must be a number"),
        (JOB | {"limit_w": "4.200"}, "limit_w: must be a number without quotes"),
        (JOB | {"limit": 1}, "did you mean limit_w?"),
        (JOB | {"cars": JOB["cars"] * 2}, "cars[1].name: 'Müller' is used twice"),
        (JOB | {"v": 2}, "v: must be 1"),
        (with_car(min_a=20), "cars[0]: min_a must not be above max_a"),
        (with_car(min_energy_kwh=5), "cars[0]: min_energy_kwh"),
        (with_car(departure="2026-01-04T00:00Z"), "cars[0]: departure"),
        (with_car(phases=4), "cars[0].phases"),
        ('{"limit_w": 1, "limit_w": 2}', "'limit_w' is given twice"),
        ("[]", "one JSON object"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(" " * (MAX_JOB_BYTES + 1), "larger than the limit", id="large"),
    ],
)
def test_an_error_names_the_field(save, job, message):
    with pytest.raises(InputError) as error:
        read_job(save(job))
    assert message in str(error.value)
