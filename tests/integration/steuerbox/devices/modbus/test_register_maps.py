from decimal import Decimal

import pytest
from pymodbus.client import ModbusTcpClient

from clscore.errors import InputError
from clslab.devices.modbus.makes import MAKES
from steuerbox.devices.modbus.catalogue import BUILT_IN, map_files, read_map
from steuerbox.devices.modbus.registers import Register, blocks_of
from tests.rigs.charger_contract import Bench
from tests.rigs.modbus import ANY_PORT
from tests.support import ROOT

BENDER = (BUILT_IN / "bender.toml").read_text()
SMALLEST = """\
version = 1
kind = "charger"
name = "Säule"
identity = [{ address = 100, type = "text", length = 2, pattern = '^5\\.' }]
plugged = { address = 122, values = [2, 3, 4] }
line = { unit = 255, function_16 = true }
current_a = { write.address = 1000, read.address = 1000, max = 32 }
"""


def test_every_wallbox_map_has_a_simulator():
    assert {model for model, path in map_files(None).items() if read_map(path).kind == "charger"} == set(
        MAKES
    )


@pytest.mark.parametrize(
    ("kind", "theirs", "value"),
    [
        ("u16", "UINT16", 40_000),
        ("i16", "INT16", -300),
        ("u32", "UINT32", 3_000_000_000),
        ("i32", "INT32", -70_000),
        ("u64", "UINT64", 2**40 + 5),
        ("f32", "FLOAT32", 6.1),
        ("f64", "FLOAT64", 1234567.891),
    ],
)
@pytest.mark.parametrize("order", ["big", "little"])
def test_words_agree_with_pymodbus(kind, theirs, value, order):
    words = ModbusTcpClient.convert_to_registers(value, ModbusTcpClient.DATATYPE[theirs], order)
    register = Register(address=0, type=kind, low_word_first=order == "little")
    assert (register.encode(Decimal(str(value))), register.decode(words)) == (words, Decimal(str(value)))


@pytest.mark.parametrize(("kind", "words"), [("u32", [0xFFFF] * 2), ("f32", [0xFFFF] * 2), ("i16", [0x8000])])
def test_no_value_is_not_a_number(kind, words):
    assert Register(address=0, type=kind).decode(words) is None


def test_only_neighbours_share_a_request():
    registers = [Register(address=address, type="u32") for address in (8, 0, 2, 2, 4)]
    assert [block[:2] for block in blocks_of(registers, 4)] == [(0, 4), (4, 2), (8, 2)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
async def test_a_map_of_ones_own_drives_a_station(lab, tmp_path, encoding):
    (tmp_path / "own.toml").write_text(SMALLEST, encoding, newline="\r\n")
    station = await lab.serve(MAKES["bender"](ANY_PORT))
    bench = Bench(lab.charger("own", address=station.server.listen), station)
    await bench.settle(11)
    assert (read_map(tmp_path / "own.toml").name, bench.reading.failsafe_a) == ("Säule", None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version: must be 1"),
        ('"charger"', '"wallbox"', "kind: must be 'charger' or 'meter'"),
        ("write.address = 1000", "write.adress = 1000", "current_a.write.adress: .* did you mean address"),
        ("write.address = 1000", "write.address = 70000", "current_a.write.address: must be less"),
        ("write.address = 1000", "write = { address = 1000, scale = 1000 }", "amperes of one step"),
        ("write.address = 1000", "write = { address = 1000, scale = 0.0001 }", "32 does not fit a u16"),
        ("write.address = 1000", 'write = { address = 1000, table = "input" }', "holding register"),
        ("length = 2, ", "", r"identity\[0\]: length and"),
        (r"'^\d+\.\d'", "'('", r"identity\[0\].pattern: is not a regular expression"),
        ("values = [2, 3, 4]", 'values = ["2"]', "plugged: values must be in quotes for a text"),
        ("[line]", "[line", "not valid TOML.*line 12"),
    ],
)
async def test_a_faulty_map_is_refused_with_file_and_key(lab, tmp_path, old, new, message):
    assert old in BENDER
    (tmp_path / "bender.toml").write_text(BENDER.replace(old, new, 1))
    with pytest.raises(InputError, match=f"{tmp_path}/bender.toml: .*{message}"):
        lab.charger("bender", address="127.0.0.1")


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("keba-p4", {}, "model: .* did you mean keba-p40"),
        ("eastron-sdm630", {}, "is the map of a meter"),
        ("bender", {"phase_switching": True}, "has no phase switch"),
        ("bender", {"serial": "1"}, "has no serial number"),
        ("keba-p30", {"failsafe_s": 10}, "must be 20 or more"),
        ("bender", {}, "is also first"),
    ],
)
async def test_settings_that_do_not_fit_the_map(lab, model, settings, message):
    address = (await lab.bench("bender", name="first")).station.server.listen
    with pytest.raises(InputError, match=f"chargers.a.*{message}"):
        lab.charger(model, address=address, **settings)


def test_the_manuals_example_is_a_valid_map(tmp_path):
    manual = (ROOT / "docs" / "register-maps.md").read_text()
    (tmp_path / "example.toml").write_text(manual.split("```toml")[1].split("```")[0])
    assert read_map(tmp_path / "example.toml").current_a.write.encode(Decimal("6.09")) == [60]
