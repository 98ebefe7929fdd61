"""The metrology on a real database, shown a wallbox in virtual time."""

import contextlib
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from clscore.records.audit import audit
from clscore.records.container import Entry
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.sessions import Identity, MeterObservation
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox

ANNA = Identity("anna", "LOCAL", "TRUSTED")
BEN = Identity("ben", "LOCAL", "HEARSAY", ("RFID_PLAIN",))


def box_table(folder, **sections):
    files = dict.fromkeys(("cert", "key", "gateway_cert"), "unused.pem")
    return {
        "version": 1,
        "id": "box",
        "state_dir": str(folder),
        "channel": {"mode": "hks3", "gateway": "127.0.0.1:1", "target": "emt.example:8883", **files},
        "uplink": {"secret": "s"},
        "chargers": {"garage": {"driver": "keba-udp", "address": "127.0.0.1"}},
    } | sections


class Site:
    """The car draws 7.2 kW, which is 2 Wh a second."""

    def __init__(self, folder, start="2026-01-05T16:50:00+01:00", **sections):
        self.folder, self.database = folder, None
        self.now, self.monotonic_s = datetime.fromisoformat(start), 1000.0
        self.wh, self.driver, self.meter_id, self.time_status = Decimal("1000.5"), None, "M1", "S"
        self.answers = True
        self.boot(**sections)

    def boot(self, **sections):
        """Without any farewell from the last run, as after a power cut."""
        self.close()
        self.config = BoxConfig.model_validate(box_table(self.folder, **sections))
        self.database = Database(self.folder / "box.sqlite")
        self.outbox = Outbox(self.database)
        self.metrology = Metrology(self.config, self.database, self.outbox)

    def close(self):
        if self.database is not None:
            self.metrology.key.close()
            self.database.close()

    def wait(self, seconds):
        self.now += timedelta(seconds=seconds)
        self.monotonic_s += seconds
        self.wh += 2 * seconds if self.driver else 0

    def cycle(self):
        wh = self.wh if self.answers else None
        facts = self.driver, wh, self.meter_id, self.driver is not None, 11040
        observation = MeterObservation(self.now, self.monotonic_s, self.time_status, "Tarif | grün", *facts)
        self.metrology.observe({"garage": observation})

    def run(self, seconds, step_s=20):
        self.cycle()
        for _ in range(seconds // step_s):
            self.wait(step_s)
            self.cycle()

    def stop(self):
        self.driver = None
        self.run(20)

    def charge(self, seconds, driver=ANNA):
        self.driver = driver
        self.run(seconds)
        self.stop()

    def reports(self, series="charge"):
        return [each for batch in self.metrology.journal.batches(series) for each in batch]

    def entries(self):
        return [Entry(each.text, each.key) for each in self.reports()]

    def audit(self):
        return audit(self.entries())


def opened(folder, *args, **sections):
    return contextlib.closing(Site(folder, *args, **sections))


@pytest.fixture
def site(tmp_path):
    with opened(tmp_path) as running:
        yield running
