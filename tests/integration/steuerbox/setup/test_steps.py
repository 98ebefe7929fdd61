"""What the steps make of answers, whether they came from a browser or a terminal."""

import tomllib

import pytest

from clscore.config import load_config
from clscore.errors import Failure
from clslab.devices.modbus.makes import MAKES
from steuerbox.config.box import BoxConfig
from steuerbox.setup.devices import KINDS, Device, devices_in
from steuerbox.setup.draft import Draft
from steuerbox.setup.handover import Takeover, hand_over
from steuerbox.setup.report import summary
from steuerbox_web.passwords import hash_password
from tests.rigs.gateways import running
from tests.rigs.modbus import ANY_PORT
from tests.rigs.wizard import CUSTOMER, answer, configured
from tests.support import free_port

TYPED = {
    "keba": {"address": "127.0.0.2"},
    "modbus-charger": {"place": "/dev/ttyUSB7", "baud": "19200"},
    "ocpp": {"station_id": "CP1", "password": "long enough"},
    "modbus-meter": {"place": "127.0.0.3", "reversed": "on"},
    "sunspec-meter": {"place": "127.0.0.3", "unit": "0"},
    "sml": {"place": "/dev/ttyUSB8"},
    "inverter": {"place": "127.0.0.4", "peak_w": "9800"},
    "battery": {
        "place": "127.0.0.4",
        "capacity_wh": "9000",
        "max_charge_w": "5000",
        "max_discharge_w": "5000",
    },
    "eebus": {"rated_w": "6000"},
    "gpio": {"relays": "S1=17; S2 = 27, W3=0", "inputs": "E1=5, E2=6"},
    "modbus-board": {"place": "127.0.0.5", "relays": "K1=0, K2=1"},
    "relay-load": {"contacts": "S1, S2", "rated_w": "5000"},
    "grid-output": {"contacts": "W3"},
    "feed-in-output": {"contacts": "K1,K2", "coding": "fnn-2bit"},
    "grid-input": {"contacts": "E1"},
    "feed-in-input": {"contacts": "E2", "coding": "contactor"},
}


async def apply(draft, **typed):
    assert await answer(draft, "apply", installer="E", **typed) == {}
    hand_over(draft)
    takeover = Takeover(draft.config_path)
    takeover.begin()
    takeover.finish()
    return load_config(draft.config_path, BoxConfig)


async def test_every_kind_of_device_can_be_added_and_saved_again_unchanged(tmp_path):
    draft = configured(tmp_path)
    for kind in KINDS:
        assert await answer(draft, Device(kind).step(), **TYPED[kind]) == {}, kind
    assert len(devices_in(draft)) == len(KINDS) - 2  # there is one meter
    before = draft.checked()
    for device in devices_in(draft):
        assert await answer(draft, device.step()) == {}
    config = await apply(draft, seal_reason="new")
    assert config == before
    assert list(config.chargers) == ["wallbox", "wallbox-2", "wallbox-3"]
    assert config.chargers["wallbox-3"].password == "long enough"
    assert config.relays.boards["board"].relays == {"S1": 17, "S2": 27, "W3": 0}
    assert (config.meter.driver, config.meter.serial_port) == ("sml", "/dev/ttyUSB8")
    assert "long enough" not in str(summary(draft))
    with pytest.raises(Failure, match="must all be on one board"):
        Device("gpio", "board").remove(draft)
    assert draft.checked() == before


async def test_an_edit_keeps_what_the_forms_do_not_ask_about_and_the_old_file(tmp_path):
    text = """# mine
        planning.budget_s = 3
        chargers.a = { driver = "keba-udp", address = "127.0.0.2", priority = 5, failsafe_a = 0 }
        [[tariff]]
        valid_from = 2020-01-01
        energy = "spot"
        grid_fee_windows = [{ name = "night", start = "00:00", end = "06:00", ct_per_kwh = 2.5 }]
    """
    draft = configured(tmp_path, text)
    assert await answer(draft, Device("keba", "a").step(), max_a="13,5") == {}
    assert await answer(draft, "tariff", surcharge_ct_per_kwh="7.25") == {}
    assert await answer(draft, "apply", installer="E") == {"seal_reason": "Please fill this in."}
    config = await apply(draft, seal_reason="cable")
    charger, (terms,) = config.chargers["a"], config.tariff
    assert (charger.max_a, charger.priority, charger.failsafe_a, config.planning.budget_s) == (13.5, 5, 0, 3)
    assert (str(terms.surcharge_ct_per_kwh), terms.grid_fee_windows[0].name) == ("7.25", "night")
    assert "# mine" in (tmp_path / "config.previous").read_text()
    assert not Draft(draft.config_path).has_changes


WAY = {"mode": "hks3", "gateway_id": "E1", "gateway": "127.0.0.1:1080", "target": "emt.example:8883"}


@pytest.mark.parametrize(
    ("step", "typed", "field", "text"),
    [
        ("logins", {"password": "short", "password_again": "short"}, "password", "At least 8"),
        ("logins", {"password": "long enough", "password_again": "other"}, "password_again", "differ"),
        (
            "logins",
            {"installer_password": CUSTOMER, "installer_password_again": CUSTOMER},
            "installer_password",
            "different",
        ),
        ("logins", {"listen": "127.0.0.1"}, "listen", "HOST:PORT"),
        ("site", {"fuse_a": "6"}, "fuse_a", "add up to 12 A"),
        ("gateway", WAY | {"gateway": "127.0.0.1"}, "gateway", "HOST:PORT"),
        ("gateway", WAY | {"gateway_id": "../x"}, "gateway_id", "letters"),
        ("gateway", WAY | {"mode": "hks4"}, "accept", "fill this in"),
        ("tariff", {"energy": "spot", "source": "tibber"}, "token", "fill this in"),
        (Device("keba").step(), {"name": "a", "address": "127.0.0.9"}, "name", "Another device"),
        (Device("keba").step(), {"address": "127.0.0.2"}, "address", "also that of a"),
        (Device("gpio").step(), {"relays": "S1=1, S1=2"}, "relays", "each name once"),
    ],
)
async def test_a_wrong_answer_is_explained_at_its_field_and_changes_nothing(
    tmp_path, hashed, step, typed, field, text
):
    chargers = [
        f'chargers.{name} = {{ driver = "keba-udp", address = "127.0.0.{n}" }}'
        for n, name in enumerate("ab", 2)
    ]
    draft = configured(tmp_path, "\n".join([f'web.password_hash = "{hashed}"', *chargers]))
    errors = await answer(draft, step, **typed)
    assert text in errors.get(field, ""), errors
    assert not draft.has_changes and not Draft(draft.config_path).has_changes


@pytest.fixture(scope="module")
def hashed():
    return hash_password(CUSTOMER)


async def test_no_box_starts_with_a_gateway_that_nobody_has_confirmed(tmp_path):
    draft = configured(tmp_path)
    assert await answer(draft, "gateway", **WAY | {"gateway": f"127.0.0.1:{free_port()}"}) == {}
    assert "Connection refused" in (await answer(draft, "certificate"))["gateway_cert"]
    assert await answer(draft, "apply", installer="E", seal_reason="r") == {
        "": "The step Certificate is not done yet."
    }
    with_key = (tmp_path / "box.key").read_text() + (tmp_path / "box.crt").read_text()
    assert await answer(draft, "certificate", gateway_cert=with_key) == {}
    assert "Fingerprint" in (await answer(draft, "apply", installer="E", seal_reason="r"))[""]
    assert await answer(draft, "fingerprint", confirmed="on") == {}
    pinned = (await apply(draft, seal_reason="r")).channel.gateway_cert.read_text()
    assert pinned == (tmp_path / "box.crt").read_text()


async def test_a_draft_does_not_undo_an_edit_of_the_file(tmp_path):
    await answer(configured(tmp_path), "site", fuse_a="35")
    assert Draft(tmp_path / "config.toml").has_changes
    assert configured(tmp_path, "site.fuse_a = 50").checked().site.fuse_a == 50


async def test_the_test_button_finds_a_wrong_model_and_writes_nothing(tmp_path):
    station, draft = MAKES["bender"](ANY_PORT), configured(tmp_path)
    async with running(station.run()):
        await station.server.ready.wait()
        await answer(
            draft, Device("modbus-charger").step(), place=str(station.server.listen), model="keba-p40"
        )
        device = Device("modbus-charger", "wallbox")
        wrong = await device.test(draft, None)
        await answer(draft, device.step(), model="bender")
        right = await device.test(draft, None)
    assert (wrong.is_ok, right.is_ok, station.writes) == (False, True, [])
    assert "Bender" in wrong.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
async def test_a_file_from_a_windows_editor_is_read_and_edited(tmp_path, encoding):
    text = 'version = 1\r\nid = "box"\r\nstate_dir = "Zählerschrank"\r\n'
    (tmp_path / "config.toml").write_bytes(text.encode(encoding))
    draft = Draft(tmp_path / "config.toml")
    await answer(draft, "site", fuse_a="35")
    await apply(draft)
    written = tomllib.loads(draft.config_path.read_text("utf-8"))
    assert (written["state_dir"], written["site"]) == ("Zählerschrank", {"fuse_a": 35})


def test_a_line_added_in_another_encoding_does_not_garble_the_rest(tmp_path):
    old, added = 'version = 1\nid = "box"\nstate_dir = "Zähler"\n', 'maps_dir = "Geräte"\n'
    (tmp_path / "config.toml").write_bytes(old.encode() + added.encode("cp1252"))
    config = load_config(tmp_path / "config.toml", BoxConfig)
    assert (config.state_dir.name, config.maps_dir.name) == ("Zähler", "Geräte")
