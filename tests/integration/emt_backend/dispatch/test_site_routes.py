import pytest

from tests.rigs.backend import backend, shared_backend  # noqa: F401
from tests.support import wait_for

START = "2026-06-01T12:15:00+02:00"


@pytest.mark.parametrize(
    ("route", "topic", "values"),
    [
        ("pv-forecast", "forecasts/pv", {"power_w": [0, 4200]}),
        ("market-schedule", "control/market-schedule", {"target_w": [None, -3000, 0]}),
    ],
)
def test_a_document_reaches_a_box_that_was_offline_and_is_not_sent_twice(backend, route, topic, values):
    box_id = backend.enrol()
    path, body = f"/api/v1/boxes/{box_id}/{route}", {"start": START, **values}
    assert [backend.http.put(path, json=body).json()["changed"] for _ in "12"] == [True, False]
    box = backend.connect(box_id)
    wait_for(lambda: box.got(topic))
    assert box.got(topic)[0].items() >= values.items()
    assert backend.http.put(f"/api/v1/boxes/nobody/{route}", json=body).status_code == 404
    refused = backend.http.put(path, json=body | {"start": "2026-06-01T12:20:00Z"})
    assert refused.status_code == 422
    assert "quarter-hour" in refused.text
