"""The [alerts] section of the backend's configuration."""

from pydantic import Field, HttpUrl

from clscore.config import Settings


class AlertSettings(Settings):
    webhook: HttpUrl | None = Field(default=None, repr=False)
    """Gets a POST with JSON when alerts are raised or cleared."""
    webhook_secret: str | None = Field(default=None, repr=False, min_length=16)
    """If given, each POST carries the HMAC-SHA256 of its body in the header X-Signature-256."""
    offline_minutes: float = Field(default=10, ge=0, le=7 * 24 * 60)
    """How long after its last message an offline box raises an alert."""
    limit_minutes: float = Field(default=5, ge=0, le=24 * 60)
    """How long a site may go on not following a grid limit before that raises an alert."""
