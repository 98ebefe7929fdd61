import shutil
import subprocess
from pathlib import Path

import pytest
import tomli_w

from clscore.errors import Failure
from clscore.records.logbook import parse_entry
from steuerbox.metrology import key, seal
from steuerbox.store.database import StoreError
from tests.rigs.records import (
    ANNA,
    box_table,
    opened,
    site,  # noqa: F401
)
from tests.support import ROOT, program, run_here

STRONGER = {"garage": {"driver": "keba-udp", "address": "127.0.0.1", "max_a": 32}}


def mismatch_after_start(site, **sections):
    site.boot(**sections)
    site.cycle()
    return site.metrology.seal().mismatch


def billable(site):
    return [charge.is_sound for charge in site.audit().charges]


def test_a_changed_parameter_stops_billing_until_the_installer_accepts_it(site, tmp_path):
    site.charge(20)
    assert (
        mismatch_after_start(site, chargers={"garage": {"driver": "keba-udp", "address": "127.0.0.2"}})
        is None
    )
    assert "chargers.garage.max_a from 16 to 32" in mismatch_after_start(site, chargers=STRONGER)
    site.charge(20)
    site.close()
    (tmp_path / "box.toml").write_text(tomli_w.dumps(box_table(tmp_path, chargers=STRONGER)))
    done = run_here(
        "steuerbox",
        "metrology",
        "accept",
        "--config",
        tmp_path / "box.toml",
        "--by",
        "Elektro",
        "--reason",
        "new cable",
    )
    assert (done.returncode, done.stdout[:9]) == (0, "Accepted:")
    assert mismatch_after_start(site, chargers=STRONGER) is None
    site.charge(20)
    assert billable(site) == [True, False, True]
    kinds = [parse_entry(each.text).kind for each in site.reports("logbook")]
    assert kinds == ["seal", "start", "meter", "start", "seal-broken", "seal", "start"]
    assert site.metrology.logbook.last("seal").details["by"] == "Elektro"


def test_the_hash_is_that_of_sha256sum_and_follows_one_byte(tmp_path):
    for package in ("clscore", "steuerbox"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    script = f"ls {' '.join(seal.LEGALLY_RELEVANT)} | LC_ALL=C sort | xargs sha256sum | sha256sum"
    assert subprocess.check_output(script, shell=True, cwd=tmp_path, text=True)[:64] == seal.code_sha256()
    with (tmp_path / "steuerbox/metrology/sessions.py").open("a") as file:
        file.write("\n")
    assert seal.code_sha256(tmp_path) != seal.code_sha256()


def test_a_sealed_file_that_has_moved_is_an_error(monkeypatch):
    monkeypatch.setattr(seal, "LEGALLY_RELEVANT", (*seal.LEGALLY_RELEVANT, "steuerbox/moved/*.py"))
    with pytest.raises(Failure, match=r"no file in .* matches steuerbox/moved/\*\.py"):
        seal.sealed_files(ROOT)


def test_no_file_leaves_the_seal_for_a_subfolder():
    folders = [each.removesuffix("*.py") for each in seal.LEGALLY_RELEVANT if each.endswith("/*.py")]
    below = {path.relative_to(ROOT).as_posix() for each in folders for path in (ROOT / each).rglob("*.py")}
    assert "steuerbox/metrology/seal.py" in below
    assert below - set(seal.sealed_files(ROOT)) == set()


def test_other_code_runs_only_if_an_update_allowed_it(site, monkeypatch):
    def mismatch_with(code):
        monkeypatch.setattr(seal, "code_sha256", lambda: code)
        return mismatch_after_start(site)

    assert mismatch_with("old") is None
    assert mismatch_with("new") == "the legally relevant code has changed"
    with pytest.raises(Failure, match="seal is broken"):
        site.metrology.seal().allow_code("new", "vendor", "1.1")
    assert mismatch_with("old") is None
    site.metrology.seal().allow_code("new", "vendor", "1.1")
    assert (mismatch_with("old"), mismatch_with("new")) == (None, None)
    site.metrology.seal().settle_code("vendor", "healthy")
    assert mismatch_with("old") is not None


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE journal SET text = replace(text, 'M1', 'M2') WHERE number = 3",
        "UPDATE journal SET text = replace(text, 'first start', 'x') WHERE number = 1",
        "UPDATE journal SET text = replace(text, 'version', 'x') WHERE number = 4",
        "DELETE FROM journal WHERE number = 3",
        "DELETE FROM journal WHERE series = 'logbook'",
    ],
)
def test_an_edited_logbook_is_found_at_every_later_start(site, edit):
    site.charge(20)
    assert mismatch_after_start(site) is None
    with pytest.raises(StoreError, match="never changed"):
        site.database.execute(edit)
    for verb in ("update", "delete"):
        site.database.execute(f"DROP TRIGGER journal_no_{verb}")
    site.database.execute(edit)
    assert "logbook" in mismatch_after_start(site)
    assert "logbook" in mismatch_after_start(site)


def test_the_loss_of_both_database_files_is_no_first_start(site):
    site.charge(20)
    site.close()
    for name in "box.sqlite", "box.spare":
        (site.folder / name).write_bytes(b"garbled" * 2000)
    site.database = None
    assert mismatch_after_start(site) == "the logbook holds no seal"
    assert mismatch_after_start(site) == "the logbook holds no seal"


def test_a_key_that_others_can_read_signs_nothing_until_that_is_mended(site, monkeypatch):
    monkeypatch.setattr(key, "RETRY_S", 0)
    site.cycle()
    path = site.folder / "records.key"
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o644)
    site.boot()
    for site.driver in (ANNA, ANNA, None, None):
        with pytest.raises(Failure, match="chmod 600"):
            site.cycle()
        site.wait(20)
    path.chmod(0o600)
    assert mismatch_after_start(site) is None
    assert billable(site) == [True]
    path.unlink()
    assert "key from" in mismatch_after_start(site)


def test_a_token_signs_and_keeps_its_key(tmp_path, monkeypatch):
    pytest.importorskip("pkcs11")
    tool = program("softhsm2-util")
    (tmp_path / "tokens").mkdir()
    (tmp_path / "softhsm.conf").write_text(f"directories.tokendir = {tmp_path / 'tokens'}\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(tmp_path / "softhsm.conf"))
    made = [tool, "--init-token", "--free", "--label", "box", "--pin", "4711", "--so-pin", "0815"]
    subprocess.run(made, check=True, capture_output=True)
    (tmp_path / "pin").write_text("4711\r\n", encoding="utf-8-sig")
    module = Path(tool).parent.parent / "lib/softhsm/libsofthsm2.so"
    token = {"module": str(module), "label": "box", "pin_file": str(tmp_path / "pin")}
    with opened(tmp_path / "state", metrology={"token": token}) as site:
        site.charge(20)
        assert mismatch_after_start(site, metrology={"token": token}) is None
        site.charge(20)
        assert (site.audit().ok, billable(site)) == (True, [True, True])
        assert not (site.folder / "records.key").exists()
        with pytest.raises(Failure, match="no token with this label"):
            mismatch_after_start(site, metrology={"token": token | {"label": "other"}})
        (tmp_path / "pin").write_text("0000")
        with pytest.raises(Failure, match="refuses the PIN"):
            mismatch_after_start(site, metrology={"token": token})
