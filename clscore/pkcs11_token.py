"""An elliptic-curve key that never leaves a PKCS#11 token, such as a TPM or a secure element."""

import contextlib
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from clscore.config import ConfigPath, Settings
from clscore.errors import Failure
from clscore.files import read_text

_MAX_PIN_FILE_BYTES = 1024


class TokenSettings(Settings):
    module: ConfigPath
    """The token's PKCS#11 library."""
    label: str = Field(min_length=1, max_length=32)
    """The token's label."""
    pin_file: ConfigPath
    """Holds the user PIN."""
    key_label: str = Field("steuerbox", min_length=1, max_length=64)
    """The label of the private key and of its public key."""


class WrongPin(Failure):
    """Do not try again: a token locks itself after a few wrong PINs."""


class TokenKey:
    """With `create`, a missing key is made on P-256 inside the token. Every method raises Failure."""

    def __init__(self, settings: TokenSettings, *, create: bool = False) -> None:
        self._settings = settings
        try:
            import pkcs11
            from pkcs11.util import ec
        except ImportError:
            raise Failure("a PKCS#11 token needs the extra: pip install 'steuerbox[pkcs11]'") from None
        pin = read_text(settings.pin_file, _MAX_PIN_FILE_BYTES).strip()
        with self._explained():
            token = pkcs11.lib(str(settings.module)).get_token(token_label=settings.label)
            self._session = token.open(rw=create, user_pin=pin)
        try:
            with self._explained():
                public, self._private = self._key_pair(create)
                self.public_der: bytes = ec.encode_ec_public_key(public)
        except Failure:
            self.close()
            raise

    def sign_digest(self, digest: bytes) -> bytes:
        """The signature in DER."""
        from pkcs11 import Mechanism
        from pkcs11.util.ec import encode_ecdsa_signature

        with self._explained():
            return bytes(encode_ecdsa_signature(self._private.sign(digest, mechanism=Mechanism.ECDSA)))

    def close(self) -> None:
        with contextlib.suppress(Failure), self._explained():
            self._session.close()

    def _key_pair(self, create: bool) -> tuple[Any, Any]:
        from pkcs11 import Attribute, KeyType, NoSuchKey, ObjectClass
        from pkcs11.util.ec import encode_named_curve_parameters

        session, label = self._session, self._settings.key_label
        try:
            private = session.get_key(ObjectClass.PRIVATE_KEY, KeyType.EC, label=label)
        except NoSuchKey:
            if not create:
                raise
            curve = {Attribute.EC_PARAMS: encode_named_curve_parameters("secp256r1")}
            parameters = session.create_domain_parameters(KeyType.EC, curve, local=True)
            public, private = parameters.generate_keypair(store=True, label=label)
            return public, private
        return session.get_key(ObjectClass.PUBLIC_KEY, KeyType.EC, label=label), private

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        import pkcs11

        settings = self._settings
        place = f"token {settings.label!r} of {settings.module}"
        try:
            yield
        except (pkcs11.PinIncorrect, pkcs11.PinLenRange, pkcs11.PinInvalid, pkcs11.PinLocked):
            raise WrongPin(f"{place}: it refuses the PIN in {settings.pin_file}") from None
        except pkcs11.NoSuchToken:
            raise Failure(f"{place}: there is no token with this label") from None
        except pkcs11.NoSuchKey:
            raise Failure(f"{place}: it has no key pair labelled {settings.key_label!r}") from None
        except (pkcs11.PKCS11Error, RuntimeError) as error:
            raise Failure(f"{place}: {str(error) or type(error).__name__}") from None
