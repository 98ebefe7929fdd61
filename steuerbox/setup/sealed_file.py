"""A file under a passphrase: MAGIC, salt, nonce, the content in AES-256-GCM, and its tag."""

import hashlib
import secrets
import unicodedata
from typing import IO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from clscore.errors import InputError

_NAME = b"steuerbox backup "
MAGIC = _NAME + b"1\n"
_SALT, _NONCE, _TAG = 16, 12, 16
_PIECE = 2**18


def encrypt(plain: IO[bytes], out: IO[bytes], passphrase: str) -> None:
    head = MAGIC + secrets.token_bytes(_SALT + _NONCE)
    encryptor = _cipher(head, passphrase).encryptor()
    out.write(head)
    while piece := plain.read(_PIECE):
        out.write(encryptor.update(piece))
    out.write(encryptor.finalize() + encryptor.tag)


def decrypt(sealed: IO[bytes], out: IO[bytes], passphrase: str) -> None:
    """Raises InputError; what `out` holds must then not be used."""
    head = sealed.read(len(MAGIC) + _SALT + _NONCE)
    if head.startswith(_NAME) and not head.startswith(MAGIC):
        raise InputError("the backup was made by a newer release; install that release first")
    held_back = sealed.read(_TAG)
    if not head.startswith(MAGIC) or len(held_back) < _TAG:
        raise InputError("this is not a backup of a Steuerbox")
    decryptor = _cipher(head, passphrase).decryptor()
    while piece := sealed.read(_PIECE):
        piece = held_back + piece
        out.write(decryptor.update(piece[:-_TAG]))
        held_back = piece[-_TAG:]
    try:
        decryptor.finalize_with_tag(held_back)
    except InvalidTag:
        raise InputError("the passphrase is wrong, or the backup is damaged") from None


def _cipher(head: bytes, passphrase: str) -> Cipher[modes.GCM]:
    salt, nonce = head[len(MAGIC) : -_NONCE], head[-_NONCE:]
    typed = unicodedata.normalize("NFKC", passphrase).encode(errors="replace")
    # The costs of a login, since a running box makes backups too.
    key = hashlib.scrypt(typed, salt=salt, n=2**13, r=8, p=10, dklen=32)
    return Cipher(algorithms.AES(key), modes.GCM(nonce))
