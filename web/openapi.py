"""Completes the OpenAPI description with what the gate does, and shows it as a page that needs no network."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.routing import iter_route_contexts

from steuerbox_web.auth import NO_ROLE_NEEDED, declared_roles
from steuerbox_web.pages import render

Schema = Mapping[str, Any]

router = APIRouter(include_in_schema=False, dependencies=[NO_ROLE_NEEDED])

_PROBLEM = {
    "type": "object",
    "description": "A refusal.",
    "properties": {
        "detail": {"type": "string", "description": "The cause, and the place where there is one."}
    },
    "required": ["detail"],
}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_SIZES = {"minLength": "length ≥", "maxLength": "length ≤", "minItems": "items ≥", "maxItems": "items ≤"}


def file_body(description: str) -> dict[str, Any]:
    """For `openapi_extra` of a route that reads a file from the request's body."""
    content = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    return {"requestBody": {"required": True, "description": description, "content": content}}


def complete_description(app: FastAPI) -> None:
    generate = app.openapi

    def describe() -> dict[str, Any]:
        document = generate()
        components = document.setdefault("components", {})
        if "securitySchemes" not in components:
            components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            schemas = components.setdefault("schemas", {})
            for unused in ("HTTPValidationError", "ValidationError"):
                schemas.pop(unused, None)
            schemas["Problem"] = _PROBLEM
            _complete_operations(app, document["paths"])
        return document

    app.openapi = describe  # type: ignore[method-assign]


def _complete_operations(app: FastAPI, paths: dict[str, Any]) -> None:
    for route in iter_route_contexts(app.routes):
        for method in route.methods or ():
            operation = paths.get(route.path_format or "", {}).get(method.lower())
            if operation is not None and (roles := declared_roles(route.original_route)) is not None:
                operation |= {"security": [{"token": []}], "x-roles": sorted(roles)}
                content = {"application/json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
                for status, cause in _refusals(operation).items():
                    if status == "422" or status not in operation["responses"]:
                        operation["responses"][status] = {"description": cause, "content": content}


def _refusals(operation: Schema) -> dict[str, str]:
    refusals = {"401": "No valid token.", "403": "The token's role or groups do not allow it."}
    if any(parameter["in"] == "path" for parameter in operation.get("parameters", [])):
        refusals["404"] = "It does not exist, or not for this token."
    if "requestBody" in operation:
        refusals["413"] = "The body is too large."
    return refusals | {"422": "The input is refused.", "503": "It cannot be done at the moment."}


class Shape(NamedTuple):
    """One of the types that a value may have."""

    text: str
    model: str | None = None
    """Of the named schema that it refers to."""


def shapes(schema: Schema) -> Iterator[Shape]:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        yield Shape(name, name)
    elif options := schema.get("anyOf") or schema.get("oneOf"):
        for option in options:
            yield from shapes(option)
    elif "enum" in schema or "const" in schema:
        yield from (Shape(json.dumps(value)) for value in schema.get("enum") or [schema["const"]])
    elif isinstance(inner := schema.get("items") or schema.get("additionalProperties"), Mapping):
        frame = "[{}]" if "items" in schema else "{{…: {}}}"
        yield from (Shape(frame.format(shape.text), shape.model) for shape in shapes(inner))
    else:
        yield Shape(schema.get("format") or schema.get("type", "any"))


def limits(schema: Schema) -> list[str]:
    found = [f"{sign} {schema[key]:.15g}" for key, sign in (_BOUNDS | _SIZES).items() if key in schema]
    found += [schema["pattern"]] if "pattern" in schema else []
    found += [f"= {json.dumps(schema['default'])}"] if schema.get("default") is not None else []
    return found + [limit for option in schema.get("anyOf", []) for limit in limits(option)]


@router.get("/api-docs")
async def show_description(request: Request) -> Response:
    document = request.app.openapi()
    by_tag: dict[str, list[tuple[str, str, Schema]]] = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            by_tag.setdefault(operation.get("tags", ["api"])[0], []).append((method.upper(), path, operation))
    models = document["components"]["schemas"]
    return render(request, "api_docs.html", by_tag=by_tag, models=models, shapes=shapes, limits=limits)
