"""What the signature of a command's receipt covers."""

import json

from clscore.messages.commands import Receipt

PURPOSE = "receipt"


def receipt_text(box_id: str, receipt: Receipt) -> str:
    at = receipt.at.isoformat(timespec="microseconds")
    said = [receipt.command_id, receipt.outcome, receipt.step, at, receipt.detail, receipt.outranked_by]
    return json.dumps([box_id, *said], separators=(",", ":"))
