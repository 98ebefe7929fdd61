"""Turns pydantic's findings into lines that name the key and the fix."""

import difflib
import reprlib
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_MOST_FINDINGS = 5
_SECRET_WORDS = ("secret", "token", "password", "pin")


def explain(error: ValidationError, model: type[BaseModel] | None = None, data: object = None) -> list[str]:
    """`model` allows hints for misspelt keys; `data` keeps the tags of unions out of the key's name."""
    findings = error.errors(include_url=False)
    # A misspelt key is also a missing one; its line has the better hint.
    findings.sort(key=lambda finding: finding["type"] != "extra_forbidden")
    lines = [_describe(finding, model, data) for finding in findings[:_MOST_FINDINGS]]
    if len(findings) > _MOST_FINDINGS:
        lines.append(f"and {len(findings) - _MOST_FINDINGS} more")
    return lines


def _describe(finding: ErrorDetails, model: type[BaseModel] | None, data: object) -> str:
    key = _key(finding, data)
    given = finding["input"]
    if finding["type"] == "missing":
        return f"{key}: is missing; add it"
    if finding["type"] == "extra_forbidden":
        return f"{key}: is not a known key; {_suggestion(str(finding['loc'][-1]), model)}"
    if finding["type"] == "union_tag_not_found":
        return f"{key}: {finding['ctx']['discriminator']} is missing; add it"
    text = finding["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
    is_secret = any(word in key.lower().split(".")[-1].split("_") for word in _SECRET_WORDS)
    if isinstance(given, str | int | float) and not is_secret:
        text += f" (found {reprlib.repr(given)})"
    return f"{key}: {text}" if key else text


def _key(finding: ErrorDetails, data: Any) -> str:
    key = ""
    place = finding["loc"]
    for depth, step in enumerate(place, start=1):
        if step in (
            range(len(data)) if isinstance(data, list) else data if isinstance(data, Mapping) else ()
        ):
            data = data[step]
        elif data is not None and not (finding["type"] == "missing" and depth == len(place)):
            continue
        key += f"[{step}]" if isinstance(step, int) else f".{step if step.isprintable() else repr(step)}"[:80]
    return key.removeprefix(".")


def _suggestion(unknown: str, model: type[BaseModel] | None) -> str:
    known = _known_keys(model) if model else set()
    if unknown in known:
        return "it belongs in another section"
    close = difflib.get_close_matches(unknown.lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else "remove it"


@cache
def _known_keys(model: type[BaseModel]) -> set[str]:
    schema = model.model_json_schema()
    return {key for part in (schema, *schema.get("$defs", {}).values()) for key in part.get("properties", {})}
