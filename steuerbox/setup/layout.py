"""Writes a configuration for people to read: each key below its explanation."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

Table = dict[str, Any]

_HEAD = (
    "# The configuration of a Steuerbox. Edit it here or on the installer's pages; they keep every key,\n"
    "# but write the comments anew. After an edit here, restart the box.\n"
)


def format_config(table: Table, checked: BaseModel) -> str:
    """`checked` is what `table` validates to; its models give the order and the comments."""
    return _HEAD + "\n".join(_lines(table, checked, "")).replace("\n\n\n", "\n\n") + "\n"


def _lines(table: Table, checked: object, prefix: str) -> Iterator[str]:
    fields = type(checked).model_fields if isinstance(checked, BaseModel) else {}
    keys = [key for key in fields if key in table] if fields else list(table)
    order = sorted(
        keys, key=lambda key: (bool(_tables_in(table[key])), key not in ("version", "id", "driver"))
    )
    for key in order:
        value, name = table[key], prefix + tomli_w.dumps({key: 0}).rpartition(" = ")[0]
        about = fields[key].description if key in fields else None
        comment = textwrap.wrap(about or "", 108, initial_indent="# ", subsequent_indent="# ")
        if not (tables := _tables_in(value)):
            yield from [*comment, tomli_w.dumps({key: value}).rstrip()]
            continue
        inner = checked.get(key) if isinstance(checked, Mapping) else getattr(checked, key, None)
        if isinstance(inner, tuple):
            inner = inner[0] if inner else None  # only its kind matters
        yield from ["", *comment]
        for each in tables:
            if isinstance(value, list):
                yield f"[[{name}]]"
            elif not each or not all(map(_tables_in, each.values())):
                yield f"[{name}]"
            yield from _lines(each, inner, f"{name}.")


def _tables_in(value: object) -> list[Table]:
    if isinstance(value, dict):
        return [value]
    return value if isinstance(value, list) and all(isinstance(each, dict) for each in value) else []
