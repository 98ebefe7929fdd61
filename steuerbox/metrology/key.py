"""The box's key. A token that is away is looked for again, since grid control must start without it."""

import time
from dataclasses import replace
from pathlib import Path

from clscore.errors import Failure
from clscore.pkcs11_token import WrongPin
from clscore.records.signing import Signer, file_signer, token_signer
from steuerbox.config.sections import MetrologySettings

RETRY_S = 30.0


class BoxKey:
    def __init__(self, settings: MetrologySettings, state_dir: Path) -> None:
        self._token = settings.token
        self._file = settings.key_file or state_dir / "records.key"
        self._signer: Signer | None = None
        self._problem = ""
        self._retry_at_s = 0.0

    def signer(self) -> Signer:
        """Raises Failure."""
        if self._signer is None:
            if time.monotonic() < self._retry_at_s:
                raise Failure(self._problem)
            try:
                opened = token_signer(self._token) if self._token else file_signer(self._file)
            except Failure as failure:
                self._give_up(failure)
                raise
            self._signer = replace(opened, sign=lambda data: self._sign(opened, data))
        return self._signer

    def close(self) -> None:
        if self._signer is not None:
            self._signer.close()
            self._signer = None

    def _sign(self, opened: Signer, data: bytes) -> bytes:
        try:
            return opened.sign(data)
        except Failure as failure:
            self._give_up(failure)
            raise

    def _give_up(self, failure: Failure) -> None:
        self.close()
        self._problem = str(failure)
        self._retry_at_s = float("inf") if isinstance(failure, WrongPin) else time.monotonic() + RETRY_S
