"""Certificate and key files as people save them, and the lab's PKI."""

import subprocess
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives import serialization as formats
from cryptography.hazmat.primitives.asymmetric import ec

import clslab.pki
from clscore.channel.tls import Identity, common_name, read_certificates
from clscore.errors import InputError
from clscore.records.keys import read_key
from clscore.records.signing import pem_signer
from clscore.times import utc_now
from clslab.pki import LabPki
from tests.support import program


def key_bytes(key, encoding=formats.Encoding.PEM, layout=formats.PrivateFormat.PKCS8, passphrase=None):
    protection = formats.BestAvailableEncryption(passphrase) if passphrase else formats.NoEncryption()
    return key.private_bytes(encoding, layout, protection)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"Zertifikat für die Box\n\n{text}\nGrüße".encode("cp1252"),
        lambda text: text.replace("\n", " ").encode(),
    ],
)
def test_one_pem_file_with_key_and_certificate_reads_however_saved(pki, tmp_path, save):
    pair = pki.han("box")
    (path := tmp_path / "both.pem").write_bytes(save(pair.key.read_text() + pair.cert.read_text()))
    assert Identity.load(path, path).chain == pair.identity().chain


@pytest.mark.parametrize("layout", [formats.PrivateFormat.PKCS8, formats.PrivateFormat.TraditionalOpenSSL])
def test_der_files(pki, tmp_path, layout):
    identity = pki.han("box").identity()
    (cert := tmp_path / "box.cer").write_bytes(identity.chain[0])
    (key := tmp_path / "box.der").write_bytes(key_bytes(identity.key, formats.Encoding.DER, layout))
    assert Identity.load(cert, key).chain == identity.chain


def test_a_pkcs12_file_is_named_with_commands_that_convert_it(pki, tmp_path):
    box, bundle = pki.han("box"), tmp_path / "FILE"
    export = ["openssl", "pkcs12", "-export", "-in", box.cert, "-inkey", box.key, "-out", bundle]
    subprocess.run([*export, "-passout", "pass:x"], check=True)
    for read in (
        lambda: Identity.load(bundle, box.key),
        lambda: Identity.load(box.cert, bundle),
        lambda: pem_signer(bundle.read_bytes(), "FILE"),
        lambda: read_key(str(bundle)),
    ):
        with pytest.raises(InputError, match="FILE: is a PKCS#12 file") as refusal:
            read()
    for command in str(refusal.value).split("`")[1::2]:
        subprocess.run([*command.split(), "-passin", "pass:x"], check=True, cwd=tmp_path)
    assert Identity.load(tmp_path / "cert.pem", tmp_path / "key.pem").chain == box.identity().chain


def test_unusable_files_are_named(pki, tmp_path):
    box, bad = pki.han("box"), tmp_path / "bad"
    key, lines = box.identity().key, box.cert.read_bytes().splitlines(keepends=True)
    for content, cause in [
        (b"", "holds no certificate"),
        (box.key.read_bytes(), "found a private key"),
        (b"".join(lines[:3] + lines[4:]), "damaged"),
        (b"".join(lines + lines[:3]), "cut short"),
        (b"-----BEGIN CERTIFICATE-----\n" * 30_000, "cut short"),
        (bytes(2**20 + 1), "larger than"),
    ]:
        bad.write_bytes(content)
        with pytest.raises(InputError, match=f"bad: .*{cause}"):
            Identity.load(bad, box.key)
    for content, cause in [
        (pki.han("other").key.read_bytes(), "is not the key of"),
        (key_bytes(key, passphrase=b"x"), "has a passphrase"),
        (
            key_bytes(key, layout=formats.PrivateFormat.TraditionalOpenSSL, passphrase=b"x"),
            "has a passphrase",
        ),
        (key_bytes(ec.generate_private_key(ec.SECP521R1())), "one of brainpoolP256r1"),
    ]:
        bad.write_bytes(content)
        with pytest.raises(InputError, match=f"bad: .*{cause}"):
            Identity.load(box.cert, bad)


def test_openssl_verifies_the_lab_chain(pki):
    for pair, purpose, name in [
        (pki.emt(), "sslserver", "Lab.EMT"),
        (pki.gateway("E1"), "sslclient", "E1.SMGW"),
    ]:
        trust = ["-CAfile", pki.root.cert, "-untrusted", pair.cert]
        subprocess.run(
            [program("openssl"), "verify", "-x509_strict", "-purpose", purpose, *trust, pair.cert], check=True
        )
        assert common_name(read_certificates(pair.cert)[0]) == name
        assert pair.key.stat().st_mode & 0o077 == 0


def test_the_pki_is_reused_until_a_certificate_expires(tmp_path, monkeypatch):
    first = LabPki(tmp_path, "secp384r1").emt().identity()
    assert first.key.curve.name == "secp384r1"
    assert LabPki(tmp_path).emt().identity().chain == first.chain
    monkeypatch.setattr(clslab.pki, "utc_now", lambda: utc_now() + timedelta(days=800))
    leaf, sub_ca = LabPki(tmp_path).emt().identity().chain
    assert leaf != first.chain[0]
    assert sub_ca == first.chain[1]


def test_a_name_cannot_leave_the_folder(pki):
    with pytest.raises(InputError, match="cannot name a certificate"):
        pki.han("../box")
