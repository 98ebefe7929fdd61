"""Makes the files of this folder. It runs against release 0.1.0 only, so leave its imports as they are."""

import asyncio
import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import tomllib
import zipfile
import zlib
from datetime import timedelta
from pathlib import Path

import httpx
import tomli_w

from clscore import __version__
from clscore.market.calendar import day_of
from clscore.market.live.fetcher import SourceState
from clscore.market.reading import Reading
from clscore.market.series import PriceSeries
from clscore.market.tariff import TariffFile
from clscore.messages import base, updates
from clscore.releases import open_bundle
from clscore.times import quarter_start, utc_now
from clslab.demo.client import running_demo
from steuerbox.control.forecast import Profiles
from steuerbox.devices.ocpp.connector import Memory
from steuerbox.metrology.core import _Unsigned
from steuerbox.runtime.eedi.adapter import Kept
from steuerbox.site.wishes import DefaultWish, Vehicle
from steuerbox.store.commands import read_boot_id
from steuerbox.store.database import Database
from steuerbox.store.limits_file import LimitsFile
from steuerbox.store.price_book import BoxPriceBook
from steuerbox.store.shelf import Shelf
from steuerbox.updates.slots import Slots, UpdateFolder
from steuerbox.updates.updater import Attempt
from steuerbox.uplink.iec61850.schedule import Schedule

HERE = Path(__file__).absolute().parent
PASSPHRASE = "a throwaway passphrase"
BOX = "/api/v1/boxes/box-1"
AT = "2026-01-05T12:00:00Z"
TARIFF = {
    "valid_from": "2026-01-01",
    "name": "Dynamic",
    "energy": "spot",
    "surcharge_ct_per_kwh": "7.12",
    "grid_fee_ct_per_kwh": "8.10",
    "vat_percent": "19",
    "base_eur_per_month": "12.50",
    "feed_in_ct_per_kwh": "7.94",
    "grid_fee_windows": [{"name": "low", "start": "23:00", "end": "05:00", "ct_per_kwh": "0.81"}],
}
JOB = {
    "start": "2026-01-05T22:00:00+01:00",
    "slot_minutes": 60,
    "prices_eur_per_kwh": [0.34, 0.28, 0.22, 0.25],
    "household_w": 500,
    "limit_w": [11040, 11040, 11040, 4200],
    "fuse_a": 35,
    "cars": [
        {
            "name": "a",
            "arrival": "2026-01-05T22:00:00+01:00",
            "departure": "2026-01-06T02:00:00+01:00",
            "energy_kwh": 15.24,
            "mode": "cost",
            "phases": 3,
            "max_a": 16,
        }
    ],
}


def run(package, *arguments):
    environment = os.environ | {"STEUERBOX_PASSPHRASE": PASSPHRASE}
    command = [sys.executable, "-m", package, *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, env=environment).stdout


def wait(condition):
    deadline = time.monotonic() + 45
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.3)


def make_update():
    Path("update").mkdir()
    wheel = Path("steuerbox-900.0.0-py3-none-any.whl")
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("steuerbox/__init__.py", "")
        about = "Metadata-Version: 2.1\nName: steuerbox\nVersion: 900.0.0\n"
        archive.writestr("steuerbox-900.0.0.dist-info/METADATA", about)
    run("steuerbox", "release", "key", "release")
    run("steuerbox", "release", "bundle", wheel, "--key=release.key", "--out=update", "--oldest=0.1.0")
    shutil.copy("release.pub", "update")
    slots = Slots(current="0.1.1", trial="900.0.0", starts=1, database="box/state/box.sqlite")
    UpdateFolder(Path("update")).write(slots)
    return Path("update/steuerbox-900.0.0.bundle").read_bytes()


def use_demo(demo, bundle):
    """Does by the routes all that can be done by them."""
    backend, box, now = demo.backend, demo.boxes[0], utc_now()
    slot = quarter_start(now) + timedelta(minutes=30)

    def put(path, body):
        answer = backend.request("PUT", path, body)
        assert answer.is_success, answer.text

    def send(api, path, **content):
        headers = {"Authorization": f"Bearer {api.token}"}
        answer = httpx.post(api.url + path, headers=headers, trust_env=False, **content)
        assert not answer.is_error, answer.text

    def command(kind, **fields):
        answer = backend.request("POST", "/api/v1/commands", {"kind": kind, "boxes": ["box-1"], **fields})
        assert answer.is_success, answer.text
        wait(lambda: demo.receipt(answer.json()["id"]) != "pending")
        return answer.json()["id"]

    enrolment = {"gateway_id": "ELAB0000000001", "minimum_w": 13020, "label": "Lindenweg 7"}
    put(BOX, enrolment | {"grid_area": "north", "feeder": "feeder-1", "groups": ["pilot"]})
    put("/api/v1/users/anna", {"role": "grid-operator", "groups": ["pilot"], "password": PASSPHRASE})
    backend.post("/api/v1/tokens", {"name": "trader", "role": "market-party"})
    for password in PASSPHRASE, "a wrong one":
        httpx.post(f"{backend.url}/login", data={"name": "anna", "password": password}, trust_env=False)
    put("/api/v1/tariffs/dynamic", {"tariff": [TARIFF]})
    backend.post("/api/v1/tariffs/dynamic/assignments", {"boxes": ["box-1"]})
    put(f"{BOX}/drivers/ben", {"name": "Ben", "pin": "47110815", "tags": ["04A1B2C3"]})
    put(f"{BOX}/pv-forecast", {"start": slot.isoformat(), "power_w": [1200, 2400]})
    ski = tomllib.loads(Path("demo/box-1/config.toml").read_text())["eebus"]["loads"]["heat-pump"]["ski"]
    put(f"{BOX}/eebus/devices/heat-pump", {"ski": ski})
    send(box, "/meter/consent", data={"agreed": "on"})
    send(backend, "/api/v1/releases", content=bundle)
    backend.post("/api/v1/campaigns", {"version": "900.0.0", "group": "pilot"})
    wait(lambda: "Ben" in json.dumps(box.get("/api/v1/drivers")))

    for name in "garage", "carport":
        demo.handle(f"chargers/{name}/plug")
        wait(lambda name=name: demo.status()["chargers"][name]["plugged"])
        wish = {"vehicle": "small", "mode": "fast", "target_range_km": 200, "driver": "ben"}
        box.post(f"/api/v1/chargers/{name}/charge", wish)
    wait(lambda: all(each["power_w"] > 4000 for each in demo.site()["chargers"].values()))
    time.sleep(12)
    demo.handle("chargers/carport/unplug")
    box.request("DELETE", "/api/v1/chargers/garage/charge")
    departure = (now + timedelta(hours=10)).isoformat()
    wish = {"vehicle": "large", "mode": "cost", "target_range_km": 200, "driver": "ben"}
    box.post("/api/v1/chargers/garage/charge", wish | {"departure": departure})

    def dispatch(hours):
        start = slot + timedelta(hours=hours)
        span = {"start": start.isoformat(), "until": (start + timedelta(minutes=15)).isoformat()}
        request = {"group": "pilot", "direction": "up", "power_w": 50000, "partial": True, **span}
        return backend.request("POST", "/api/v1/dispatches", request).is_success

    wait(lambda: any(map(dispatch, range(6))))

    put("/api/v1/feeder-limits/feeder-1", {"limit_w": 20000})
    window = {"days": ["mon"], "start": "17:00", "end": "19:00", "limit_w": 15000}
    command("programme", windows=[window])
    command("direct", target="feed-in", percent=60)
    command("communication-loss", limit_w=14000, after_s=3600)
    command("grid-state", state="yellow", limit_w=13500)
    time.sleep(3)
    red = command("grid-state", state="red")
    wait(lambda: demo.receipt(red) == "applied")
    time.sleep(3)
    # What the box reports from here on stays in its outbox.
    demo.handle("gateway/cut")
    box.request("DELETE", "/api/v1/chargers/garage/charge")
    box.post("/api/v1/chargers/garage/charge", wish | {"departure": departure, "min_range_km": 50})
    time.sleep(3)


def write_configs():
    def table(name):
        return tomllib.loads(Path(f"demo/{name}/config.toml").read_text().replace("../pki/", "pki/"))

    for name, files in {
        "box": ["box-1.han.crt", "box-1.han.key", "ELAB0000000001.smgw-han.crt"],
        "backend": ["Lab.emt.crt", "Lab.emt.key", "root.crt"],
    }.items():
        Path(name, "pki").mkdir(parents=True)
        for file in files:
            shutil.copy(f"demo/pki/{file}", f"{name}/pki")
    box, backend = table("box-1"), table("backend")
    ocpp = {"driver": "ocpp", "station_id": "CP1", "password": PASSPHRASE, "max_a": 16}
    box["chargers"]["street"] = ocpp
    box |= {
        "ocpp": {"listen": "127.0.0.1:8887"},
        "tariff": [TARIFF | {"name": "Configured"}],
        "metrology": {"chargers": {"street": {"meter_id": "1ESY1160000001", "evse_id": "DE*ABC*E123"}}},
        "home_assistant": {"broker": "127.0.0.1:1883", "username": "box", "password": PASSPHRASE},
        "eedi": {"channel": box["channel"] | {"target": "cls.example:8883"}},
        "iec61850": {"listen": "127.0.0.1:10102", "writable": ["consumption"]},
    }
    alone = {key: box[key] for key in ("version", "id", "state_dir", "web", "keba", "tariff")}
    alone |= {
        "chargers": {"garage": box["chargers"]["garage"]},
        "prices": {"sources": [{"name": "energy-charts", "url": "http://127.0.0.1:8081"}]},
    }
    backend |= {
        "prices": {"generated": True},
        "alerts": {"webhook": "http://127.0.0.1:9000/alerts", "offline_minutes": 15},
        "monitoring": {"token": PASSPHRASE.replace(" ", "-"), "listen": "127.0.0.1:9470"},
        "influxdb": {"url": "http://127.0.0.1:8086", "bucket": "boxes", "org": "example", "token": "t" * 20},
    }
    for name, content in {"box/config": box, "box/alone": alone, "backend/config": backend}.items():
        Path(f"{name}.toml").write_text(tomli_w.dumps(content))


def fill_box(bundle):
    """Adds what the demo's site has no cause to store."""
    shutil.copytree("demo/box-1/state", "box/state", ignore=shutil.ignore_patterns("*.sock*"))
    run(
        "steuerbox", "metrology", "accept", "--config=box/config.toml", "--by=Ida", "--reason=a third wallbox"
    )
    path, now = Path("box/state/box.sqlite"), utc_now()
    head, manifest, _ = open_bundle(bundle)
    offer = updates.Offer(attempt="first", head=head, by="anna")
    signed = {"data": "OCMF|{}|{}", "public_key": "3059", "transaction": "41"}
    entries = [
        ("ocpp", Memory, "street", {"transaction": 42, "is_running": True, "tag": "04A1B2C3"}),
        ("eedi", Kept, "kept", {"last_w": {"consumption": 4200}, "notify": {"interval": 60, "endTime": 0}}),
        (
            "iec61850",
            Schedule,
            "BoxConsumption/FSCH1",
            {"target": "consumption", "node": "FSCH1", "settings": {"SchdPrio$setVal": 40}},
        ),
        ("unsigned", _Unsigned, "first", {"at": AT, "charger": "street", "passed_on": signed}),
        ("profiles", Profiles, "site", {"house": {"40": {"watts": 450, "weight": 3}}, "pv": {"48": {}}}),
        ("tariffs", TariffFile, "configured", {"version": 1, "tariff": [TARIFF | {"name": "Configured"}]}),
        ("tariffs", TariffFile, "own", {"version": 1, "tariff": [TARIFF | {"name": "Own"}]}),
        ("vehicles", Vehicle, "van", {"label": "Our van", "kwh_per_100km": 28, "never_pause": True}),
        (
            "default wish",
            DefaultWish,
            "site",
            {"vehicle": "van", "mode": "cost", "target_range_km": 120, "weekly": {"sat": "09:30"}},
        ),
    ]
    with contextlib.closing(Database(path)) as database:
        for name, kind, key, value in entries:
            shelf = Shelf(database, name, kind)
            shelf.put(key, shelf._adapter.validate_json(json.dumps(value)))
        attempt = Attempt(offer, "rolled-back", manifest, "0" * 64, ("Records.signing",))
        Shelf(database, "updates", Attempt).put("attempt", attempt)
        book, start_s = BoxPriceBook(database, "DE-LU"), int(quarter_start(now).timestamp())
        series = PriceSeries.from_rows([(start_s, 15, 9245), (start_s + 900, 15, -310)])
        asyncio.run(book.add(Reading(series), "energy-charts"))
        asyncio.run(book.remember("energy-charts", SourceState("f", now, failures=2, problem="no answer")))
        database.execute("DELETE FROM market_prices WHERE start_s < ?", start_s - 7200)
        # To every reader, the box has been switched off since.
        database.execute("UPDATE shelves SET json = replace(json, ?, 'an-earlier-boot')", read_boot_id())
    limits = LimitsFile(path)
    for content in limits.read():
        revision = json.loads(content)["moment"]["revision"]
        limits.write(revision, content.replace(read_boot_id().encode(), b"an-earlier-boot"))
    for file in path, path.with_suffix(".spare"):
        pack(file)


def fill_backend():
    """Adds a row to the tables that only a cluster, an export or a longer run fills."""
    Path("backend/state").mkdir()
    shutil.copy("demo/backend/state/broker.secret", "backend/state")
    path, at = Path("backend/state/backend.sqlite"), "2026-01-05 12:00:00.000000"
    with (
        contextlib.closing(sqlite3.connect("demo/backend/state/backend.sqlite")) as source,
        contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database,
    ):
        source.backup(database)
        [(position,)] = database.execute("SELECT position FROM meter_consents")
        for name, row in {
            "workers": ("worker-1", at),
            "price_sources": ("smard", "f", at, at, at, at, 2, "no answer"),
            "influx_outbox": (1767614400, 0, 1, zlib.compress(b"site,box=box-1 power_w=400 1767614400")),
            "meter_values": ("box-1", at, position, "1lab0000000001", "6895200.1", "0", False),
        }.items():
            database.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(row))})", row)
        database.execute("DELETE FROM price_days WHERE day < ?", (day_of(utc_now()).isoformat(),))
    pack(path)


def pack(path):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("VACUUM")
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        empty = [name for name in tables if not database.execute(f"SELECT 1 FROM {name}").fetchall()]
    assert not empty, empty


def write_messages(bundle):
    """Each file is named after its class in this release."""
    with contextlib.closing(sqlite3.connect("box/state/box.sqlite")) as database:
        stored = dict(database.execute("SELECT shelf, json FROM shelves"))
        waiting = dict(database.execute("SELECT topic, payload FROM outbox"))
        [intervention, *_] = [text for (text,) in database.execute("SELECT json FROM interventions")]
    stored = {name: json.loads(text) for name, text in stored.items()}
    offers = {"power_w": [2000], "slots": [4], "eur_per_mwh": [35]}
    ski, head = "ab" * 20, json.loads(bundle.partition(b"\n")[0])
    device = {"ski": ski, "limits": "consumption", "paired_by": "backend", "state": "connected"}
    consent = {"id": "c1", "position": 7, "at": AT, "is_given": True, "wording": 1}
    command = {"id": "c1", "issued_at": AT, "sender": "anna", "until": "2026-01-05T14:00:00Z"}
    fields = {
        "Ack": {"message_ids": ["m1"]},
        "AssignedTariff": stored["document control/tariff"],
        "BackendTime": {"at": AT},
        "CertificateReport": {"certificates": stored["certificates"]},
        "ChargerStatus": {"at": AT, "online": True, "power_w": 4140, "allowed_a": 6, "reason": "grid-limit"},
        "ClockReport": {"state": "trusted", "offset_s": 0.002, "delay_s": 0.01},
        "DeviceList": {"at": AT, "devices": [{"kind": "meter", "name": "meter", "online": True}]},
        "EebusStatus": {"at": AT, "ski": ski, "ship_id": "box-1", "listen": "127.0.0.1:4712"}
        | {"devices": {"heat-pump": device}, "candidates": [{"ski": ski, "host": "pump.example"}]},
        "EvidenceReport": {"intervention": json.loads(intervention), "revision": 2}
        | {"samples": [{"at": AT, "power_w": 4100}]},
        "Flexibility": {"at": AT, "start": AT, "planned_w": [11040], "up": offers, "down": offers},
        "FunctionCommand": command
        | {"kind": "schedule", "start": AT, "seconds": 900, "priority": 40, "party": "market"}
        | {"target": "feed-in", "levels": [{"limit_w": 4200}, {"percent": 60}]},
        "GridStateCommand": command | {"state": "yellow", "limit_w": 4200},
        "Hello": {"software": "0.1.0", "commands": ["c1"], "documents": {"forecasts/prices": AT}},
        "HelloRequest": {},
        "MarketSchedule": {"issued_at": AT, "start": AT, "target_w": [3000, None]},
        "MeterShare": {"consent": consent, "value": {"at": AT, "meter": "1lab1", "import_wh": "6895200.1"}},
        "Pairings": stored["document control/eebus"],
        "Piece": {"attempt": "first", "number": 0, "data": "AAEC"},
        "PieceWanted": {"attempt": "first", "number": 3},
        "Prices": {"issued_at": AT, "start": AT, "eur_per_mwh": [92.45, -3.1], "known": [True, False]}
        | {"low_eur_per_mwh": [92, -20], "high_eur_per_mwh": [93, 30], "past_eur_per_mwh": [80.5, None]},
        "PvForecast": stored["document forecasts/pv"],
        "Receipt": {"command_id": "c1", "outcome": "applied", "step": 2, "at": AT, "outranked_by": "c2"},
        "RecordReport": json.loads(waiting["records/signed"]),
        "RecordsWanted": {"missing": {"j1": [{"series": "charge", "first": 3, "last": 5}]}},
        "SignedDrivers": stored["document control/drivers"],
        "SiteStatus": {"at": AT, "grid": {"state": "yellow", "limit_w": 4200}, "chargers": ["garage"]}
        | {"minimum_w": 4200, "power_w": 4540, "controllable_w": 4140},
        "UpdateOffer": {"issued_at": AT, "offer": {"attempt": "first", "head": head, "by": "anna"}},
        "UpdateReport": {"attempt": "first", "step": "rolled-back", "detail": "it did not stay up"},
    }
    for module in (Path(base.__file__).parent).glob("[a-z]*.py"):
        __import__(f"clscore.messages.{module.stem}")
    Path("messages").mkdir()
    for kind in subclasses(base.Message):
        if not kind.__subclasses__():
            message = kind.decode(json.dumps({"v": 1} | fields[kind.__name__]).encode())
            Path(f"messages/{kind.__name__}.json").write_bytes(message.encode() + b"\n")


def subclasses(kind):
    return [each for direct in kind.__subclasses__() for each in (direct, *subclasses(direct))]


def main():
    assert __version__ == "0.1.0"
    bundle = make_update()
    with running_demo(Path("demo"), "--site", "home") as demo:
        use_demo(demo, bundle)
    write_configs()
    fill_box(bundle)
    fill_backend()
    write_messages(bundle)
    Path("job.json").write_text(json.dumps(JOB, indent=1) + "\n")
    Path("box.backup").write_bytes(run("steuerbox", "backup", "--config", "box/config.toml"))
    run("emt_backend", "backup", "backend.sqlite.gz", "--config", "backend/config.toml")
    for name in "box", "backend", "update", "messages":
        shutil.rmtree(HERE / name, ignore_errors=True)
        shutil.copytree(name, HERE / name, ignore=shutil.ignore_patterns("*.lock", "*-wal", "*-shm"))
    for name in "job.json", "box.backup", "backend.sqlite.gz":
        shutil.copy(name, HERE)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main()
