"""Reading files as people save them, and writing files that survive a power cut."""

import codecs
import errno
import os
import re
import tempfile
from pathlib import Path

from clscore.causes import Cause
from clscore.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# A sequence that begins with version 3 and a PKCS#7 content type (RFC 7292), in DER or BER.
_SEQUENCE = rb"\x30(?:[\x00-\x80]|\x81.|\x82..|\x83...)"
_PKCS12 = re.compile(
    rb"%s\x02\x01\x03%s\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07" % (_SEQUENCE, _SEQUENCE), re.DOTALL
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    return data


def refuse_pkcs12(data: bytes, source: Path | str) -> None:
    """Windows and many certificate authorities hand out this form, which no reader here takes."""
    if _PKCS12.match(data):
        cause = Cause(
            "file.pkcs12",
            "{source}: is a PKCS#12 file (.p12 or .pfx); convert it with `{certificate}` and `{key}`, "
            "and add -legacy if OpenSSL calls its algorithm unsupported",
            source=str(source),
            certificate="openssl pkcs12 -in FILE -nokeys -out cert.pem",
            key="openssl pkcs12 -in FILE -nocerts -nodes -out key.pem",
        )
        raise InputError(cause)


def decode_text(data: bytes, source: str) -> str:
    """Follows a byte-order mark, else takes UTF-8, else the code page of German Windows. Lines end in LF."""
    refuse_pkcs12(data, source)
    for encoding in _candidate_encodings(data):
        try:
            text = _windows_text(data) if encoding == "cp1252" else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").removesuffix("\x1a")
    raise InputError(f"{source}: not a text file, or in an unknown encoding; save it as UTF-8")


def _windows_text(data: bytes) -> str:
    """After two editors, some lines may be in UTF-8."""
    if not _UTF8_LETTER.search(data):
        return data.decode("cp1252")
    escaped = data.decode("utf-8", "surrogateescape")
    return _STRAY_BYTES.sub(lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), escaped)


def _candidate_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:200]
    if head[1::2].count(0) > len(head) // 4:
        return ("utf-16-le",)
    if head[0::2].count(0) > len(head) // 4:
        return ("utf-16-be",)
    return ("utf-8", "cp1252")


def read_text(path: Path, max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes), str(path))


def is_card_fault(error: OSError) -> bool:
    """The disk is full, read-only or failing, as against a wrong path or missing rights."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


def write_atomically(path: Path, data: bytes | str, mode: int = 0o600) -> None:
    """Readers see the old content or the new, even after a power cut."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
            os.fchmod(descriptor, mode)
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
