import contextlib
import re
import shutil
import subprocess
import sys

import httpx
import pytest

from clscore.errors import InputError
from emt_backend.core.config import load_backend_config
from emt_backend.core.first_config import write_first_config
from tests.rigs.backend import Backend
from tests.support import run_command, wait_for

ANY = "127.0.0.1:0"


def test_init_writes_a_configuration_that_starts_and_takes_a_box_with_real_certificates(tmp_path, pki):
    backend, path = Backend(tmp_path, pki), tmp_path / "etc" / "backend.toml"
    flags = "--web", f"127.0.0.1:{backend.web_port}", "--gateways", f"127.0.0.1:{backend.gateway_port}"
    done = run_command("emt_backend", "init", "--config", path, *flags)
    assert (done.returncode, "stand-ins" in done.stderr) == (0, True)
    assert [each.stat().st_mode & 0o777 for each in (path, path.parent / "pki/emt.key")] == [0o600] * 2

    def dial():
        with contextlib.suppress(OSError):
            return backend.dial(box_id).accepted

    with subprocess.Popen([sys.executable, "-m", "emt_backend", "run", "--config", path]) as run:
        try:
            wait_for(backend.answers, 60)
            with pytest.raises(httpx.HTTPStatusError, match="401"):
                backend.enrol()
            token = (path.parent / "state/web-token").read_text().strip()
            backend.http.headers["Authorization"] = f"Bearer {token}"
            box_id = backend.enrol()
            assert not dial()
            for name, real in {
                "emt.crt": pki.emt().cert,
                "emt.key": pki.emt().key,
                "root.crt": pki.root.cert,
            }.items():
                shutil.copy(real, path.parent / "pki" / name)
            wait_for(dial)
        finally:
            backend.cut_all()
            run.terminate()
    assert run.returncode == 0


def test_the_lines_in_comments_are_valid_and_any_folder_name_stays_a_name(tmp_path):
    path, state = tmp_path / "backend.toml", tmp_path / 'a "b" \\ {ü}'
    write_first_config(path, state, "[::1]:8883", ANY)
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    config = load_backend_config(path)
    assert (config.state_dir, str(config.headend.listen)) == (state, "[::1]:8883")
    assert all([config.database, config.web.https, config.prices.sources, config.monitoring, config.influxdb])


def test_init_replaces_nothing_and_writes_nothing_on_a_refusal(tmp_path):
    path, key = tmp_path / "backend.toml", tmp_path / "pki/emt.key"
    with pytest.raises(InputError, match="--web: must be HOST:PORT"):
        write_first_config(path, None, ANY, "8080")
    key.parent.mkdir()
    key.write_text("mine")
    with pytest.raises(InputError, match="only one of"):
        write_first_config(path, None, ANY, ANY)
    key.with_suffix(".crt").write_text("mine")
    assert write_first_config(path, None, ANY, ANY) == [key.with_name("root.crt"), path]
    with pytest.raises(InputError, match="exists already"):
        write_first_config(path, None, ANY, ANY)
    assert key.read_text() == "mine"
