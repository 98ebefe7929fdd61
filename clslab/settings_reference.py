"""`python -m tools.settings_reference` writes the manual's tables of configuration keys from the models.

On each page it replaces everything from the heading "Top level" on. A key's meaning is its field's docstring.
"""

import json
import typing
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from clscore.address import Address
from emt_backend.core.config import BackendConfig
from steuerbox.config.box import BoxConfig

Model = type[BaseModel]
Schema = Mapping[str, Any]

_DOCS = Path(__file__).absolute().parents[1] / "docs"
PAGES: Mapping[Path, Model] = {
    _DOCS / "configuration.md": BoxConfig,
    _DOCS / "backend-configuration.md": BackendConfig,
}

_BEGINNING = "## Top level\n"
_TAGS = ("driver", "role")
"""Keys whose value chooses between models."""
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_FORMATS = {"path": "path", "date-time": "day or time", "time": "time", "uri": "URL"}
_TYPES = {
    "string": "text",
    "integer": "whole number",
    "boolean": "true or false",
    "array": "list",
    "object": "table",
}


class _Row(NamedTuple):
    key: str
    values: str
    default: str
    meaning: str


def current_text(page: Path) -> str:
    """The page as it should be: its own introduction, then the tables."""
    introduction = page.read_text("utf-8").partition(_BEGINNING)[0]
    return introduction + "\n\n".join([_BEGINNING.strip(), *_blocks([PAGES[page]], "", {})]) + "\n"


def _blocks(models: Sequence[Model], header: str, seen: dict[tuple[Model, ...], str]) -> Iterator[str]:
    """Of one section and those below it. Where a tag chooses between models, their shared keys come first."""
    if (first := seen.setdefault(tuple(models), header)) != header:
        yield f"The keys are those of `{first}`."
        return
    each_rows = [list(_rows(model)) for model in models]
    shared = [row for row in each_rows[0] if all(row in others for others in each_rows)]
    yield from _table(shared)
    for model, own in zip(models, each_rows, strict=True):
        if tag := _tag_of(model):
            (value,) = typing.get_args(model.model_fields[tag].annotation)
            about = f" {model.__doc__}" if model.__doc__ else ""
            yield f'**`{tag} = "{value}"`**{about}'
            yield from _table([row for row in own if row not in shared])
    fields = {key: field for model in models for key, field in model.model_fields.items()}
    for key, field in fields.items():
        below = f"[{header.strip('[]')}.{key}]" if header else f"[{key}]"
        if inner := dict(_sections_in(field.annotation, below)):
            below = next(iter(inner.values()))
            yield f"{'###' if header else '##'} `{below}`"
            if field.description:
                yield field.description
            yield from _blocks(list(inner), below, seen)


def _sections_in(annotation: Any, header: str) -> Iterator[tuple[Model, str]]:
    """The models inside a type, each with the header under which a file holds it."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, header
    elif origin in (dict, Mapping):
        yield from _sections_in(arguments[1], f"[{header.strip('[]')}.NAME]")
    elif origin in (tuple, list):
        yield from _sections_in(arguments[0], f"[{header}]")
    elif origin is not typing.Literal:
        for each in arguments[:1] if origin is typing.Annotated else arguments:
            yield from _sections_in(each, header)


def _tag_of(model: Model) -> str | None:
    return next((key for key in _TAGS if key in model.model_fields), None)


def _rows(model: Model) -> Iterator[_Row]:
    """Of all keys that are no section of their own."""
    schema = model.model_json_schema()
    for key, field in sorted(model.model_fields.items(), key=lambda item: item[0] not in ("version", "id")):
        if key != _tag_of(model) and not any(_sections_in(field.annotation, "")):
            values = _values_of(schema["properties"][key], schema.get("$defs", {}))
            yield _Row(f"`{key}`", values, _default_of(field), " ".join((field.description or "").split()))


def _values_of(schema: Schema, definitions: Schema) -> str:
    if "$ref" in schema:
        return _values_of(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        parts = [each for each in schema["anyOf"] if each.get("type") != "null"]
        is_decimal = [each.get("type") for each in parts] == ["number", "string"]
        named = (_values_of(each, definitions) for each in (parts[:1] if is_decimal else parts))
        return " or ".join(dict.fromkeys(named))
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{json.dumps(each)}`" for each in choices)
    if schema.get("format") in _FORMATS:
        return _FORMATS[schema["format"]]
    bounds = [f"{sign} {schema[key]:.12g}" for key, sign in _BOUNDS.items() if key in schema]
    kind: str = schema["type"]
    return ", ".join([_TYPES.get(kind, kind), *bounds])


def _default_of(field: FieldInfo) -> str:
    """As a file would write it."""
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ((), {}):
        return ""
    if isinstance(value, Address | Path | Enum):
        return f'`"{value}"`'
    if isinstance(value, float):
        return f"`{value:.12g}`"
    return f"`{value}`" if isinstance(value, Decimal) else f"`{json.dumps(to_jsonable_python(value))}`"


def _table(rows: Sequence[_Row]) -> Iterator[str]:
    if rows:
        lines = (f"| {' | '.join(row)} |" for row in rows)
        yield "\n".join(["| Key | Values | Default | Meaning |", "|---|---|---|---|", *lines])


def main() -> None:
    for page in PAGES:
        page.write_text(current_text(page), "utf-8")


if __name__ == "__main__":
    main()
