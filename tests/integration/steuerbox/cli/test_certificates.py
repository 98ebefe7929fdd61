"""What the commands make, as the openssl program sees it."""

import functools

import pytest

from clscore.channel.revocation import read_revocation_lists
from clscore.errors import InputError
from clslab.pki import LabPki
from tests.rigs.trust import (
    command,
    openssl,
    pki,  # noqa: F401
)


@pytest.fixture
def run(monkeypatch, capsys):
    return functools.partial(command, monkeypatch, capsys)


@pytest.mark.parametrize("curve", ["brainpoolP256r1", "secp384r1"])
def test_the_boxs_identity(run, tmp_path, curve):
    make = ("steuerbox", "certificates", "make", "--name", "box-7", "--out", tmp_path, "--curve", curve)
    code, said = run(*make)
    cert, key = tmp_path / "box.crt", tmp_path / "box.key"
    assert code == 0 and key.stat().st_mode & 0o777 == 0o600
    for purpose in "sslclient", "sslserver":
        assert openssl("verify", "-purpose", purpose, "-CAfile", cert, cert) == f"{cert}: OK\n"
    assert f"ASN1 OID: {curve}" in openssl("x509", "-in", cert, "-text")
    assert openssl("x509", "-in", cert, "-noout", "-pubkey") == openssl("pkey", "-in", key, "-pubout")
    assert openssl("x509", "-in", cert, "-noout", "-fingerprint", "-sha256").split("=")[1] in said
    before = key.read_bytes()
    code, said = run(*make)
    assert (code, "exists already" in said, key.read_bytes()) == (2, True, before)


def test_the_emts_requests_are_signed_and_revoked_by_the_test_pki(run, tmp_path):
    pki, out = tmp_path / "pki", tmp_path / "emt"
    assert run("clslab", "pki", "make", pki, "--gateway", "ELAB1")[0] == 0
    flags = ("--name", "Werke.EMT.CLS", "--host", "emt.example", "--out", out, "--number", 2)
    assert run("emt_backend", "certificates", "request", *flags)[0] == 0
    usages = {"tls": "TLS Web Server", "enc": "Key Encipherment, Key Agreement", "sig": "Digital Signature"}
    assert run("clslab", "pki", "sign", pki, *(out / f"{name}.csr" for name in usages))[0] == 0
    assert run("clslab", "pki", "revoke", pki, out / "sig.crt")[0] == 0
    chain = ("-x509_strict", "-CAfile", pki / "root.crt", "-untrusted", pki / "sub-ca.crt")
    keys = set()
    for name, usage in usages.items():
        text = openssl("req", "-in", out / f"{name}.csr", "-verify", "-text").replace(" = ", "=")
        assert "verify OK" in text and usage in text and "DNS:emt.example" in text
        assert "CN=Werke.EMT.CLS, O=SM-PKI-DE, C=DE, serialNumber=2" in text
        keys.add(key := openssl("pkey", "-in", out / f"{name}.key", "-pubout"))
        assert key == openssl("x509", "-in", out / f"{name}.crt", "-noout", "-pubkey")
        verdict = openssl("verify", *chain, "-crl_check", "-CRLfile", pki / "sub-ca.crl", out / f"{name}.crt")
        assert ("certificate revoked" if name == "sig" else ": OK") in verdict
    assert len(keys) == 3
    assert ": OK" in openssl("verify", *chain, pki / "ELAB1.smgw.crt")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("steuerbox certificates make --name a/b --out", "cannot name a certificate"),
        ("steuerbox certificates make --name a --curve rsa --out", "not a known curve"),
        ("emt_backend certificates request --name Werke --host a.example --out", "Example.EMT"),
        ("emt_backend certificates request --name W.EMT --host a.example:8883 --out", "without a port"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, arguments, cause):
    code, said = run(*arguments.split(), tmp_path)
    assert (code, cause in said, list(tmp_path.iterdir())) == (2, True, [])


def test_a_revocation_list_counts_only_from_its_authority(pki, tmp_path):
    other = LabPki(tmp_path)
    openssl("crl", "-in", other.revoke(other.emt().cert), "-outform", "DER", "-out", tmp_path / "list.der")
    (found,) = read_revocation_lists(tmp_path / "list.der", other.authorities().certificates)
    assert len(found.revoked) == 1
    with pytest.raises(InputError, match="is not signed by one of the roots"):
        read_revocation_lists(tmp_path / "list.der", pki.authorities().certificates)
