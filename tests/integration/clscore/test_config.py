import pytest

from clscore.config import load_config
from clscore.errors import InputError
from steuerbox.config.box import BoxConfig
from tests.support import run_command

CONFIG = """# Müllers Garage
version = 1
id = "box"
[uplink]
secret = "very-secret"
[channel]
gateway = "127.0.0.1:1080"
target = "emt.example:8883"
cert = "box.crt"
key = "box.key"
gateway_cert = "gateway.crt"
[chargers.garage]
driver = "keba-udp"
address = "127.0.0.2"
max_a = 16
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_from_a_windows_editor_loads_like_a_clean_one(tmp_path, encoding):
    (tmp_path / "clean.toml").write_text(CONFIG, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    config = load_config(tmp_path / "saved.toml", BoxConfig)
    assert config == load_config(tmp_path / "clean.toml", BoxConfig)
    assert config.channel.cert == tmp_path / "box.crt"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("max_a = 16", "max_a = 3", "chargers.garage.max_a: must be greater than or equal to 6 (found 3)"),
        ("max_a", "max_amp", "chargers.garage.max_amp: is not a known key; did you mean max_a?"),
        ('id = "box"', "", "id: is missing; add it"),
        ("127.0.0.1:1080", "127.0.0.1", "channel.gateway: must be HOST:PORT"),
        ("version = 1", "version = 2", "version: must be 1 (found 2)"),
        ("max_a = 16", "max_a = 7,5", "line 15"),
        ("max_a = 16", "max_a = nan", "chargers.garage.max_a: must be a finite number"),
        ("max_a = 16", "failsafe_a = 10\n[site]\nfuse_a = 8", "failsafe currents"),
    ],
)
def test_a_wrong_config_names_file_key_and_fix(tmp_path, old, new, expected):
    path = tmp_path / "box.toml"
    path.write_text(CONFIG.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load_config(path, BoxConfig)
    assert str(caught.value).startswith(str(path))
    assert expected in str(caught.value)


def test_a_wrong_secret_is_not_repeated(tmp_path):
    (tmp_path / "box.toml").write_text(CONFIG.replace("very-secret", "hush" * 60), encoding="utf-8")
    with pytest.raises(InputError, match=r"uplink\.secret") as caught:
        load_config(tmp_path / "box.toml", BoxConfig)
    assert "hush" not in str(caught.value)


def test_the_command_names_a_missing_certificate_without_a_traceback(tmp_path):
    (tmp_path / "box.toml").write_text(CONFIG, encoding="utf-8")
    result = run_command("steuerbox", "run", "--config", tmp_path / "box.toml")
    assert result.returncode == 2
    assert ".crt: cannot be read" in result.stderr
    assert "Traceback" not in result.stderr
