"""Writes the tables of docs/configuration.md from the models: `python -m tests.wizard.reference`."""

import json
import typing
from collections.abc import Mapping
from enum import Enum
from pathlib import Path

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from steuerbox.config.box import BoxConfig
from tests.support import ROOT

PAGE = ROOT / "docs" / "configuration.md"
BEGINNING = "## Top level\n"
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {
    "string": "text",
    "integer": "whole number",
    "boolean": "true or false",
    "array": "list",
    "object": "table",
}


def sections_in(annotation, header):
    """The models inside a type, each with the header under which a file holds it."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, header
    elif origin in (dict, Mapping):
        yield from sections_in(arguments[1], f"[{header.strip('[]')}.NAME]")
    elif origin in (tuple, list):
        yield from sections_in(arguments[0], f"[{header}]")
    elif origin is not typing.Literal:
        for each in arguments[:1] if origin is typing.Annotated else arguments:
            yield from sections_in(each, header)


def values_of(schema, definitions):
    if "$ref" in schema:
        return values_of(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        parts = [each for each in schema["anyOf"] if each.get("type") != "null"]
        is_decimal = [each.get("type") for each in parts] == ["number", "string"]
        return " or ".join(
            dict.fromkeys(values_of(each, definitions) for each in parts[: 1 if is_decimal else None])
        )
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{json.dumps(each)}`" for each in choices)
    if schema.get("format") in ("path", "date-time", "time"):
        return schema["format"].replace("date-time", "day or time")
    bounds = [f"{sign} {schema[key]:.12g}" for key, sign in _BOUNDS.items() if key in schema]
    return ", ".join([_TYPES.get(schema["type"], schema["type"]), *bounds])


def default_of(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ((), {}):
        return ""
    if hasattr(value, "host") or isinstance(value, Path | Enum):
        return f'`"{value}"`'
    return f"`{value}`" if hasattr(value, "quantize") else f"`{json.dumps(to_jsonable_python(value))}`"


def tag_of(model):
    fields = model.model_fields
    return next((key for key in ("driver", "role") if key in fields), None)


def rows(model, header):
    """Key, values, default and meaning of all that is no section of its own."""
    schema = model.model_json_schema()
    for key, field in sorted(model.model_fields.items(), key=lambda item: item[0] not in ("version", "id")):
        if key != tag_of(model) and not any(sections_in(field.annotation, header)):
            values = values_of(schema["properties"][key], schema.get("$defs", {}))
            yield f"`{key}`", values, default_of(field), " ".join((field.description or "").split())


def table(found):
    lines = [
        "| Key | Values | Default | Meaning |",
        "|---|---|---|---|",
        *(f"| {' | '.join(row)} |" for row in found),
    ]
    return ["\n".join(lines)] if found else []


def blocks(models, header, seen):
    """Where `driver` or `role` chooses between models, the keys that all share come first."""
    if (first := seen.setdefault(tuple(models), header)) != header:
        yield f"The keys are those of `{first}`."
        return
    each_rows = [list(rows(model, header)) for model in models]
    shared = [row for row in each_rows[0] if all(row in others for others in each_rows)]
    yield from table(shared)
    for model, own in zip(models, each_rows, strict=True):
        if tag := tag_of(model):
            own = [row for row in own if row not in shared]
            (value,) = typing.get_args(model.model_fields[tag].annotation)
            about = f" {model.__doc__}" if model.__doc__ else ""
            yield f'**`{tag} = "{value}"`**{about}'
            yield from table(own)
    fields = {key: field for model in models for key, field in model.model_fields.items()}
    for key, field in fields.items():
        below = f"[{header.strip('[]')}.{key}]" if header else f"[{key}]"
        if inner := dict(sections_in(field.annotation, below)):
            below = next(iter(inner.values()))
            yield f"{'###' if header else '##'} `{below}`"
            yield from [field.description] if field.description else []
            yield from blocks(list(inner), below, seen)


def reference():
    return BEGINNING + "\n" + "\n\n".join(blocks([BoxConfig], "", {})) + "\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").partition(BEGINNING)[0] + reference(), "utf-8")
