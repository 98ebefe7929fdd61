"""The certificates that a box uses in its home network. It is sent when they change."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import Field

from clscore.messages.base import Confirmed, Part, Text
from clscore.times import Instant

CERTIFICATES = "site/certificates"
WARN_BEFORE = timedelta(days=30)

Use = Literal["box", "box-next", "gateway-han"]


class Certificate(Part):
    name: Text
    fingerprint: Text
    not_before: Instant
    not_after: Instant

    def is_due(self, now: datetime) -> bool:
        return self.not_after - WARN_BEFORE <= now


class HeldCertificate(Certificate):
    use: Use


class CertificateReport(Confirmed):
    certificates: list[HeldCertificate] = Field(max_length=3)
