"""The tariff that the backend has assigned to one box."""

from clscore.market.tariff import Versions
from clscore.messages.base import Document

TARIFF = "control/tariff"


class AssignedTariff(Document):
    tariff: Versions
    """Past versions too. Terms with an unknown key are refused, since ignoring it could misprice a bill."""
