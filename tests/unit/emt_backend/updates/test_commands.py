import pytest

from clscore.errors import InputError
from clscore.releases import open_bundle, read_public_key
from steuerbox.cli import release
from tests.rigs.updates import (
    NEW,
    no_flush_of_the_whole_disk,  # noqa: F401
    release_wheel,
)


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STEUERBOX_RELEASE_PASSPHRASE", "grün")
    release.key("vendor")
    ((name, content),) = release_wheel().items()
    (tmp_path / name).write_bytes(content)
    return tmp_path / name


def test_a_key_signs_a_bundle(wheel, tmp_path):
    release.bundle([wheel], tmp_path / "vendor.key")
    head, manifest, _ = open_bundle((tmp_path / f"steuerbox-{NEW}.bundle").read_bytes())
    public = tmp_path / "vendor.pub"
    public.write_text(public.read_text().replace("\n", " \r\n"), encoding="utf-16")
    assert (head.key, manifest.version) == (read_public_key(public), NEW)
    assert (tmp_path / "vendor.key").stat().st_mode & 0o077 == 0


def test_mistakes_are_named(wheel, tmp_path, monkeypatch):
    private, public = tmp_path / "vendor.key", tmp_path / "vendor.pub"
    for mistake, cause in [
        (lambda: release.key("vendor"), "exists already"),
        (lambda: release.fingerprint(private), "not a public release key"),
        (lambda: release.bundle([wheel], public), "not a private release key"),
        (lambda: release.bundle([public], private), "not a wheel"),
        (lambda: release.bundle([wheel], private, oldest="1.2"), "three numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            mistake()
    monkeypatch.delenv("STEUERBOX_RELEASE_PASSPHRASE")
    with pytest.raises(InputError, match="passphrase is missing"):
        release.bundle([wheel], private)
