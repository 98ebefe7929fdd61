"""The EMT's key stays in SoftHSM2, and OpenSSL's pkcs11 provider signs with it."""

import base64
import os
import subprocess
import sys
from pathlib import Path

import pytest

from clscore.channel.tls import Identity
from clscore.errors import InputError
from tests.rigs.trust import (
    openssl,
    pki,  # noqa: F401
)
from tests.support import ROOT, program

CONFIG = """openssl_conf = init
[init]
providers = providers
[providers]
default = built_in
pkcs11 = pkcs11
[built_in]
activate = 1
[pkcs11]
module = {provider}
pkcs11-module-path = /usr/lib/softhsm/libsofthsm2.so
pkcs11-module-token-pin = file:{folder}/pin
pkcs11-module-quirks = no-deinit no-operation-state
pkcs11-module-cache-keys = false
activate = 1
"""
HANDSHAKES = """
import sys
from pathlib import Path
from clscore.channel.tls import Identity, TlsContext, common_name
from clslab.pki import LabPki
folder, pki = Path(sys.argv[1]), LabPki(Path(sys.argv[2]))
gateway = TlsContext(pki.gateway("GW").identity(), pki.authorities())
for _ in range(3):
    server = TlsContext(Identity.load(folder / "tls.crt", folder / "tls.key"), pki.authorities()).server()
    client = gateway.client()
    while not client.established:
        server.receive(client.outgoing())
        client.receive(server.outgoing())
print(common_name(client.peer_certificate))
"""


def write_reference(path):
    parts = {0x1A: b"PKCS#11 Provider URI v1.0", 0x0C: b"pkcs11:token=emt;object=tls;type=private"}
    body = b"".join(bytes([tag, len(text)]) + text for tag, text in parts.items())
    encoded = base64.encodebytes(bytes([0x30, len(body)]) + body).decode()
    path.write_text(f"-----BEGIN PKCS#11 PROVIDER URI-----\n{encoded}-----END PKCS#11 PROVIDER URI-----\n")


def test_without_the_provider_the_error_says_so(pki, tmp_path):
    write_reference(tmp_path / "tls.key")
    with pytest.raises(InputError, match="OPENSSL_CONF"):
        Identity.load(pki.emt().cert, tmp_path / "tls.key")


def test_handshakes_with_a_key_in_a_token(pki, tmp_path, monkeypatch):
    provider = os.environ.get("PKCS11_PROVIDER") or next(
        Path("/usr/lib").glob("*/ossl-modules/pkcs11.so"), None
    )
    if provider is None:
        pytest.skip("needs OpenSSL's pkcs11 provider, which Debian packages from release 13 on")
    (tmp_path / "softhsm.conf").write_text(f"directories.tokendir = {tmp_path}\n")
    (tmp_path / "openssl.cnf").write_text(CONFIG.format(provider=provider, folder=tmp_path))
    (tmp_path / "pin").write_text("123456")
    monkeypatch.setenv("SOFTHSM2_CONF", str(tmp_path / "softhsm.conf"))
    token = ("--init-token", "--free", "--label", "emt", "--pin", "123456", "--so-pin", "654321")
    subprocess.run([program("softhsm2-util"), *token], check=True, capture_output=True)
    key = ("--import", pki.emt().key, "--token", "emt", "--label", "tls", "--id", "01", "--pin", "123456")
    subprocess.run([program("softhsm2-util"), *key], check=True, capture_output=True)
    monkeypatch.setenv("OPENSSL_CONF", str(tmp_path / "openssl.cnf"))
    write_reference(tmp_path / "tls.key")
    openssl(
        "req", "-new", "-key", tmp_path / "tls.key", "-subj", "/CN=Token.EMT", "-out", tmp_path / "tls.csr"
    )
    (tmp_path / "tls.crt").write_bytes(pki.sign(tmp_path / "tls.csr", 1))
    arguments = [sys.executable, "-c", HANDSHAKES, tmp_path, pki.root.cert.parent]
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=ROOT, check=False)
    assert (done.returncode, done.stdout) == (0, "Token.EMT\n"), done.stderr
