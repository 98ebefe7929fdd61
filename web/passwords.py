"""Password hashes: `scrypt$1$SALT$DIGEST`, where 1 names the costs below."""

import hashlib
import hmac
import re
import secrets
import unicodedata

SHORTEST_PASSWORD = 8
_FORM = re.compile(r"scrypt\$1\$(?P<salt>[0-9a-f]{32})\$(?P<digest>[0-9a-f]{64})")


def hash_password(password: str) -> str:
    salt = secrets.token_hex(16)
    return f"scrypt$1${salt}${_digest(password, salt)}"


def is_password_hash(text: str) -> bool:
    return _FORM.fullmatch(text) is not None


def password_matches(password: str, password_hash: str) -> bool:
    """Slow on purpose, so call it off the event loop."""
    parts = _FORM.fullmatch(password_hash)
    return parts is not None and hmac.compare_digest(_digest(password, parts["salt"]), parts["digest"])


def _digest(password: str, salt: str) -> str:
    # Keyboards differ in how they compose an umlaut.
    data = unicodedata.normalize("NFKC", password).encode(errors="replace")
    # OWASP's 8 MiB setting: the larger ones would not fit beside the box's own memory.
    return hashlib.scrypt(data, salt=bytes.fromhex(salt), n=2**13, r=8, p=10, dklen=32).hex()
