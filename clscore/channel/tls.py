"""TLS as BSI TR-03116-3 profiles it, without I/O. The one module that touches pyOpenSSL.

The rule: a session only turns bytes into bytes, and takes no suite, curve or peer that the profile and the
configuration do not name. Python's `ssl` cannot serve here. HKS3 carries TLS records inside SOCKS frames, so
the session must not own the socket, and the brainpool curves need a list of groups that `ssl` cannot set.
Keeping pyOpenSSL in this module keeps its private calls and its error texts in one place.

A shell feeds what it reads to `TlsSession.receive`, and after every call, a failed one too, writes out
`TlsSession.outgoing()`: the alert in it tells the peer why it was refused.
"""

import contextlib
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.bindings.openssl.binding import Binding
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509 import SubjectKeyIdentifier
from OpenSSL import SSL, crypto

from clscore.channel.certificates import (
    CURVES,
    MAX_FILE_BYTES,
    fingerprint,
    is_key_reference,
    parse_der,
    read_private_key,
)
from clscore.channel.errors import (
    CertificateRefusedError,
    CurveError,
    TlsError,
    UnknownNameError,
    UntrustedPeerError,
)
from clscore.errors import InputError
from clscore.files import read_bytes
from clscore.messages.certificates import Certificate

SUITES = (
    "ECDHE-ECDSA-AES128-GCM-SHA256",
    "ECDHE-ECDSA-AES256-GCM-SHA384",
    "ECDHE-ECDSA-AES128-SHA256",
    "ECDHE-ECDSA-AES256-SHA384",
)
GROUPS = tuple(CURVES)
MAX_LIFETIME_S = 48 * 3600.0
"""No session may last longer. Sessions have no clock, so the shell enforces it."""

Serial = tuple[bytes, int]
"""The issuer's name in DER and a serial number: how a revocation list names a certificate."""

_SIGNATURES = ("ECDSA+SHA256", "ECDSA+SHA384", "ECDSA+SHA512")
_TLS13_SUITES = b"TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_AES_128_CCM_SHA256"
# In TLS 1.3 the brainpool curves have other names, and signature schemes of their own (RFC 8734).
_TLS13_SIGNATURES = {
    "brainpoolP256r1": "ecdsa_brainpoolP256r1tls13_sha256",
    "brainpoolP384r1": "ecdsa_brainpoolP384r1tls13_sha384",
    "brainpoolP512r1": "ecdsa_brainpoolP512r1tls13_sha512",
}
_EARLIEST, _LATEST = datetime(2000, 1, 1, tzinfo=UTC), datetime(2099, 12, 31, tzinfo=UTC)
_WARNING_FILTERS = threading.RLock()
"""They belong to the whole process, and certificates are also loaded in a thread."""
_RECORD_BYTES = 2**14

_CERTIFICATE_FAULTS = {
    2: "is not issued by a trusted authority",
    7: "has a wrong signature",
    9: "is not valid yet; check the clock",
    10: "has expired",
    18: "is self-signed, not issued by a trusted authority",
    19: "is not issued by a trusted authority",
    20: "is not issued by a trusted authority",
    21: "is not issued by a trusted authority",
    26: "is not meant for this side of a TLS connection",
    79: "is not an authority's, yet signed another",
}
_HINTS = (
    (
        "alert.*(certificate|unknown ca|access denied)",
        CertificateRefusedError,
        "the peer refused our certificate",
    ),
    (
        "alert handshake failure",
        CurveError,
        "the peer accepts none of our suites or curves, or not our certificate",
    ),
    (
        "alert illegal parameter",
        CurveError,
        "the peer refused a parameter; it may need our key on one of the other curves",
    ),
    ("unrecognized name", UnknownNameError, "the peer has no proxy profile for our server name"),
    ("did not return a certificate", UntrustedPeerError, "the peer sent no certificate"),
    ("no shared cipher", CurveError, "the peer offers no ECDHE-ECDSA suite or curve that fits"),
    ("wrong curve", CurveError, "the peer's certificate is on a curve that is not allowed"),
    ("protocol version|unsupported protocol", TlsError, "the peer does not speak TLS 1.2"),
    ("wrong version number|http request|packet length too long", TlsError, "the peer does not speak TLS"),
    ("bad record mac", TlsError, "data was changed on the way"),
)


def read_certificates(path: Path) -> tuple[bytes, ...]:
    """Every certificate in a PEM or DER file, as DER. Raises InputError."""
    return parse_certificates(read_bytes(path, MAX_FILE_BYTES), str(path))


def parse_certificates(data: bytes, source: str) -> tuple[bytes, ...]:
    try:
        return tuple(_der(_parse(der)) for der in parse_der(data, source, "CERTIFICATE"))
    except crypto.Error:
        raise InputError(f"{source}: not a certificate, or a damaged one; copy it again") from None


def is_certificate(der: bytes) -> bool:
    try:
        _parse(der)
    except crypto.Error:
        return False
    return True


def common_name(certificate: bytes) -> str:
    """The subject's CN, or "" if it has none that can be read."""
    return _common_name(_parse(certificate))


def describe(certificate: bytes) -> Certificate:
    parsed = _parse(certificate)
    return Certificate(
        name=_common_name(parsed)[:64],
        fingerprint=fingerprint(certificate),
        not_before=_moment(parsed.get_notBefore),
        not_after=_moment(parsed.get_notAfter),
    )


def public_key(certificate: bytes) -> ec.EllipticCurvePublicKey | None:
    """None for any other kind of key, and for a damaged one."""
    try:
        key = _parse(certificate).get_pubkey().to_cryptography_key()
    except (crypto.Error, ValueError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, ec.EllipticCurvePublicKey) else None


@dataclass(frozen=True)
class Identity:
    """Our own certificate, followed by its issuers if any, and its key."""

    chain: tuple[bytes, ...]
    key: ec.EllipticCurvePrivateKey | Path
    """A path is that of a reference to a key in a PKCS#11 module."""

    @classmethod
    def load(cls, cert: Path, key: Path) -> Self:
        identity = cls(read_certificates(cert), key if is_key_reference(key) else read_private_key(key))
        try:
            _present(SSL.Context(SSL.TLS_METHOD), identity)
        except SSL.Error as error:
            if isinstance(identity.key, Path) and "mismatch" not in str(error):
                raise InputError(
                    f"{key}: the key in the PKCS#11 module cannot be used; check that OPENSSL_CONF names a "
                    "file that activates the pkcs11 provider, and the module, token and PIN in that file"
                ) from None
            raise InputError(f"{key}: is not the key of the (first) certificate in {cert}") from None
        return identity


@dataclass(frozen=True)
class Pinned:
    """Trusts exactly these leaf certificates, whatever their dates: a box needs TLS to learn the time."""

    certificates: tuple[bytes, ...]
    on_stranger: Callable[[bytes], None] | None = None
    """Learns which certificate was refused."""


@dataclass(frozen=True)
class Authorities:
    """Trusts a certificate within its dates whose chain leads to a self-signed root among these.

    Sub-CAs may be listed too, for peers that do not send them.
    """

    certificates: tuple[bytes, ...]
    revoked: frozenset[Serial] = frozenset()


@dataclass(frozen=True)
class AnyKey:
    """The peer only proves that it holds its certificate's key. The caller must judge `key_identifier`."""


def key_identifier(certificate: bytes) -> str:
    """The SHA-1 of the public key, whatever the certificate's own extension claims."""
    if (key := public_key(certificate)) is None:
        raise CurveError("the peer's certificate has no elliptic-curve key")
    return SubjectKeyIdentifier.from_public_key(key).digest.hex()


class TlsContext:
    """Mutual TLS 1.2 for either role; with `tls13`, 1.3 where the peer has it.

    For a login by password, the client has no identity and the server no trust.
    Immutable: to change certificates, use a new one for new sessions.
    """

    def __init__(
        self,
        identity: Identity | None,
        trust: Pinned | Authorities | AnyKey | None,
        *,
        suites: Sequence[str] = SUITES,
        groups: Sequence[str] = GROUPS,
        tls13: bool = False,
    ) -> None:
        self._context = context = SSL.Context(SSL.TLS_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_max_proto_version(SSL.TLS1_3_VERSION if tls13 else SSL.TLS1_2_VERSION)
        signatures: Sequence[str] = _SIGNATURES
        if tls13:
            context.set_tls13_ciphersuites(_TLS13_SUITES)
            brainpool = [group for group in groups if group in _TLS13_SIGNATURES]
            groups = [*(f"{group}tls13" for group in brainpool), *groups]
            signatures = [*signatures, *(_TLS13_SIGNATURES[group] for group in brainpool)]
        context.set_cipher_list(":".join(suites).encode())
        # pyOpenSSL has no public call for these two lists, and its default groups lack brainpool.
        library, handle = Binding.lib, context._context
        if not (
            library.SSL_CTX_set1_curves_list(handle, ":".join(groups).encode())
            and library.SSL_CTX_set1_sigalgs_list(handle, ":".join(signatures).encode())
        ):
            raise TlsError(f"this build of OpenSSL lacks one of the curves {', '.join(groups)}")
        context.set_options(SSL.OP_NO_TICKET | SSL.OP_NO_RENEGOTIATION | SSL.OP_NO_COMPRESSION)
        context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
        context.set_mode(SSL.MODE_RELEASE_BUFFERS)
        if identity is not None:
            _present(context, identity)
        if trust is not None:
            _require(context, trust)

    def client(self, server_name: str | None = None) -> "TlsSession":
        """Its ClientHello is waiting in `outgoing()`."""
        connection = SSL.Connection(self._context, None)
        connection.set_connect_state()
        if server_name:
            connection.set_tlsext_host_name(server_name.removesuffix(".").encode("ascii"))
        session = TlsSession(connection)
        session.receive(b"")
        return session

    def server(self) -> "TlsSession":
        connection = SSL.Connection(self._context, None)
        connection.set_accept_state()
        return TlsSession(connection)


class TlsSession:
    __slots__ = ("_connection", "established", "peer_closed")

    def __init__(self, connection: SSL.Connection) -> None:
        self._connection = connection
        self.established = False
        """The handshake is over and the peer's certificate accepted."""
        self.peer_closed = False
        """The peer's close_notify has arrived. Sending is still possible."""

    def receive(self, data: bytes) -> bytes:
        """Takes bytes from the wire, however split, and returns the plaintext they complete, if any."""
        if self.peer_closed:
            return b""
        connection = self._connection
        parts = []
        try:
            if data:
                connection.bio_write(data)
            if not self.established:
                connection.do_handshake()
                self.established = True
            # Each call takes one whole record. Asking until it raises would double the cost of a message.
            while _waiting_bytes(connection._into_ssl):
                parts.append(connection.recv(_RECORD_BYTES))
        except SSL.WantReadError:
            pass
        except SSL.ZeroReturnError:
            if not self.established:
                raise TlsError("the peer ended the TLS handshake") from None
            self.peer_closed = True
        except SSL.Error as error:
            raise self._failure(error) from None
        return b"".join(parts)

    def send(self, plaintext: bytes) -> None:
        """Only once `established`."""
        try:
            self._connection.sendall(plaintext)
        except SSL.Error as error:
            raise self._failure(error) from None

    def close(self) -> None:
        """Queues close_notify. Receiving is still possible. Harmless in any state."""
        if self.established and not self._connection.get_shutdown() & SSL.SENT_SHUTDOWN:
            with contextlib.suppress(SSL.Error):
                self._connection.shutdown()

    def outgoing(self) -> bytes:
        """Takes what is waiting for the wire."""
        size = _waiting_bytes(self._connection._from_ssl)
        return self._connection.bio_read(size) if size else b""

    @property
    def peer_certificate(self) -> bytes:
        """DER; only once `established`."""
        with _raw_certificates():
            certificate = self._connection.get_peer_certificate()
        if certificate is None or not self.established:
            raise TlsError("the peer has not proved its identity yet")
        return _der(certificate)

    @property
    def peer_serials(self) -> list[Serial]:
        """Of the peer's certificate and its issuers, as far as they have been checked."""
        with _raw_certificates():
            return [_serial(each) for each in self._connection.get_verified_chain() or ()]

    @property
    def server_name(self) -> str | None:
        """What the client asked for by SNI."""
        name = self._connection.get_servername()
        return name.decode("ascii", "replace") if name else None

    @property
    def version(self) -> str:
        return self._connection.get_protocol_version_name()

    @property
    def suite(self) -> str | None:
        return self._connection.get_cipher_name()

    @property
    def group(self) -> str | None:
        return self._connection.get_group_name()

    def _failure(self, error: SSL.Error) -> TlsError:
        if refusal := self._connection.get_app_data():
            return UntrustedPeerError(refusal)
        stack = error.args[0] if error.args and isinstance(error.args[0], list) else []
        reason = "; ".join(entry[2] for entry in stack if entry[2]) or type(error).__name__
        for pattern, kind, hint in _HINTS:
            if re.search(pattern, reason):
                return kind(f"{hint} ({reason})")
        fallback = "the TLS session broke" if self.established else "no TLS session came about"
        return TlsError(f"{fallback} ({reason})")


def _waiting_bytes(memory_bio: object) -> int:
    return int(Binding.lib.BIO_get_mem_data(memory_bio, Binding.ffi.NULL))


def _present(context: SSL.Context, identity: Identity) -> None:
    with _raw_certificates():
        context.use_certificate(_parse(identity.chain[0]))
        for issuer in identity.chain[1:]:
            context.add_extra_chain_cert(_parse(issuer))
    if isinstance(identity.key, Path):
        context.use_privatekey_file(str(identity.key))
    else:
        context.use_privatekey(identity.key)
    context.check_privatekey()


def _require(context: SSL.Context, trust: Pinned | Authorities | AnyKey) -> None:
    def judge(connection: SSL.Connection, certificate: crypto.X509, code: int, depth: int, ok: int) -> bool:
        if isinstance(trust, Pinned):
            if depth > 0 or _der(certificate) in trust.certificates:
                return True
            if trust.on_stranger is not None:
                trust.on_stranger(_der(certificate))
            fault = f"is not the pinned one; its SHA-256 fingerprint is {fingerprint(_der(certificate))}"
        elif isinstance(trust, Authorities) and trust.revoked and _serial(certificate) in trust.revoked:
            fault = "is revoked"
        elif ok or isinstance(trust, AnyKey):
            return True
        else:
            fault = _CERTIFICATE_FAULTS.get(code, f"fails OpenSSL's check number {code}")
        connection.set_app_data(f"the peer's certificate {_common_name(certificate)[:64]!r} {fault}")
        return False

    if isinstance(trust, Authorities) and (store := context.get_cert_store()) is not None:
        for authority in trust.certificates:
            store.add_cert(_parse(authority))
    context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT, judge)


@contextlib.contextmanager
def _raw_certificates() -> Iterator[None]:
    """pyOpenSSL would rather take the objects of `cryptography`, which cannot hold every real certificate."""
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        yield


def _parse(der: bytes) -> crypto.X509:
    return crypto.load_certificate(crypto.FILETYPE_ASN1, der)


def _der(certificate: crypto.X509) -> bytes:
    return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)


def _serial(certificate: crypto.X509) -> Serial:
    with _raw_certificates():
        return certificate.get_issuer().der(), certificate.get_serial_number()


def _moment(read: Callable[[], bytes | None]) -> datetime:
    """Kept within this century: some certificates run until the year 9999."""
    try:
        moment = datetime.strptime((read() or b"").decode(), "%Y%m%d%H%M%S%z")
    except (ValueError, crypto.Error):
        return _EARLIEST
    return min(max(moment, _EARLIEST), _LATEST)


def _common_name(certificate: crypto.X509) -> str:
    with _raw_certificates(), contextlib.suppress(crypto.Error, UnicodeError):
        return str(certificate.get_subject().CN or "")
    return ""
