"""The filter that shows a cause in the reader's language. Its code is its key in the catalogue."""

from typing import Any

from clscore.causes import coded
from steuerbox_web.i18n import pgettext


def cause(text: str, stored: dict[str, Any] | None = None) -> str:
    """`stored` is the field beside a text that was sent or stored. Text without a code stays as it is."""
    if (parts := stored or coded(text)) is None:
        return text
    try:
        return _translated(parts)
    except KeyError:
        # English has no catalogue, and a box of another release may send other codes or parameters.
        return text


def _translated(parts: dict[str, Any]) -> str:
    code = parts["code"]
    if (wording := pgettext("cause", code)) == code:
        raise KeyError(code)
    return wording.format_map(
        {name: value if isinstance(value, str) else _translated(value) for name, value in parts.items()}
    )
