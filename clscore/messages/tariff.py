"""The tariff that the backend has assigned to one box."""

from clscore.market.tariff import Versions
from clscore.messages.base import Document
from clscore.times import Instant

TARIFF = "control/tariff"


class AssignedTariff(Document):
    tariff: Versions
    """Past versions too. Terms with an unknown key are refused, since ignoring it could misprice a bill."""
    takes_over_at: Instant | None = None
    """Until then a tariff in the box's own configuration holds, even if this one is dated back."""
