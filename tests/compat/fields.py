"""Turns a JSON schema into fields by their path, and says which changes to a field break its users.

A path such as `chargers.*<driver=keba>.max_a` holds no name of a Python class.
"""

import json
import re

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_LAST_STEP = re.compile(r"(\.[^.<\[]+|\[\]|<[^<]+>)$")
_TYPE_OF = {str: "string", int: "integer", float: "number", bool: "boolean", type(None): "null"}


def fields_of(schema, document, path, *, is_output=False, required=False):
    """`document` is where references start. Of an output only the types count."""
    found = {}
    _add(found, schema, document, path, required, ())
    if is_output:
        return {key: {"type": field["type"], "output": True} for key, field in found.items()}
    return found


def _add(found, schema, document, path, required, above):
    field = found.setdefault(path, {"type": []})
    if required:
        field["required"] = True
    options = list(_options(schema, document, above))
    objects = [option for option, _ in options if "properties" in option]
    # A section's default is that of its keys.
    if "default" in schema and not (objects and schema["default"]):
        field["default"] = schema["default"]
    for option, references in options:
        field["type"] = sorted({*field["type"], *_types(option)})
        field |= {key: option[key] for key in (*LOWER_BOUNDS, *UPPER_BOUNDS, "pattern") if key in option}
        below = {f"{path}[]": option.get("items"), f"{path}.*": option.get("additionalProperties")}
        below |= {f"{path}.*": each for each in option.get("patternProperties", {}).values()}
        below |= {f"{path}.{place}": each for place, each in enumerate(option.get("prefixItems", ()))}
        for inner_path, inner in below.items():
            if isinstance(inner, dict):
                _add(found, inner, document, inner_path, False, references)
        if "properties" in option:
            tag, variants = _variants(option, document, path)
            for variant in variants:
                found.setdefault(variant, {"type": ["object"]})
                for name, inner in option["properties"].items():
                    is_required = name in option.get("required", ())
                    _add(found, inner, document, f"{variant}.{name}", is_required, references)
                if tag:
                    del found[f"{variant}.{tag}"]


def _options(schema, document, above, tag=None):
    """Each alternative of a union, with the references that led to it."""
    tag = schema.get("discriminator", {}).get("propertyName", tag)
    if reference := schema.get("$ref"):
        if reference not in above:
            yield from _options(_resolved(schema, document), document, (*above, reference), tag)
    elif options := schema.get("anyOf") or schema.get("oneOf"):
        bounds = {key: schema[key] for key in (*LOWER_BOUNDS, *UPPER_BOUNDS) if key in schema}
        for option in options:
            yield from _options(bounds | option, document, above, tag)
    else:
        yield schema | {"tag": tag}, above


def _resolved(schema, document):
    if "$ref" not in schema:
        return schema
    for step in schema["$ref"].split("/")[1:]:
        document = document[step]
    return document


def _variants(option, document, path):
    if not (tag := option["tag"]):
        return None, [path]
    return tag, [f"{path}<{tag}={each}>" for each in _choices(_resolved(option["properties"][tag], document))]


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def _types(schema):
    """A choice is `=` and its value."""
    if choices := _choices(schema):
        return [f"={json.dumps(each, ensure_ascii=False)}" for each in choices]
    kind = schema.get("type", "any")
    return [f"{kind}:{schema['format']}" if "format" in schema else kind]


def _is_among(kind, kinds):
    plain = _TYPE_OF[type(json.loads(kind[1:]))] if kind.startswith("=") else kind.partition(":")[0]
    return bool({kind, plain, "any", "number" if plain == "integer" else plain} & set(kinds))


def breaks(old, new):
    """Both are fields by path. Returns a line for each change that a user of `old` would trip over."""
    lines = []
    for path, field in old.items():
        causes = _changes(field, new[path]) if path in new else ["is gone"]
        lines += [f"{path} {cause}" for cause in causes]
    for path, field in new.items():
        parent = _LAST_STEP.sub("", path)
        if path not in old and field.get("required") and (parent == path or parent in old):
            lines.append(f"{path} is new and required")
    return lines


def _changes(old, new):
    before, now = old.get("type", []), new.get("type", [])
    is_kept = all(_is_among(each, now) for each in before)
    if old.get("output"):
        # A reader copes with a further choice, but not with a further type.
        has_choices = any(each.startswith("=") for each in before)
        further = [each for each in now if not (has_choices and each.startswith("="))]
        is_kept = before == ["any"] or (is_kept and all(_is_among(each, before) for each in further))
    if not is_kept:
        yield f"was {' | '.join(before)}, and is {' | '.join(now)}"
    if new.get("required") and not old.get("required"):
        yield "has become required"
    elif "default" in old and old["default"] != new.get("default"):
        yield f"had the default {old['default']!r}, and has {new.get('default')!r}"
    for key in LOWER_BOUNDS:
        if key in new and (key not in old or new[key] > old[key]):
            yield f"has a tighter {key}"
    for key in UPPER_BOUNDS:
        if key in new and (key not in old or new[key] < old[key]):
            yield f"has a tighter {key}"
    if "pattern" in new and new["pattern"] != old.get("pattern"):
        yield "has another pattern"
