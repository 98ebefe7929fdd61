"""The shapes of what the box stores as JSON, free of Python's names.

`python -m tests.compat.shapes NOTES run --config FILE` is `steuerbox run`, which notes in NOTES each store
that it opens: its shape, and its entries as they are after reading them and writing them again.
"""

import json
import sys
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from steuerbox.cli import main
from steuerbox.store.json_store import JsonStore

SNAPSHOT = Path(__file__).absolute().parent / "stored_shapes.json"
REQUIRED = "required"


def shape_of(adapter):
    """For each place in the JSON, what may stand there, and whether it must."""
    schema, shape = adapter.json_schema(), {}

    def resolved(node):
        return resolved(schema["$defs"][node["$ref"].rpartition("/")[2]]) if "$ref" in node else node

    def walk(node, place):
        node, facts = resolved(node), shape.setdefault(place, set())
        if options := [resolved(each) for each in node.get("anyOf", node.get("oneOf", []))]:
            records = [each for each in options if "properties" in each]
            for each in options:
                is_one_of_several = each in records and len(records) > 1
                walk(each, f"{place}|{records.index(each)}" if is_one_of_several else place)
            return
        if values := node.get("enum", [node["const"]] if "const" in node else []):
            facts.update(f"={value}" for value in values)
        else:
            facts.add(node.get("format", node.get("type", "any")))
        for name, field in node.get("properties", {}).items():
            walk(field, f"{place}.{name}")
            if name in node.get("required", ()):
                shape[f"{place}.{name}"].add(REQUIRED)
        values = next(iter(node.get("patternProperties", {}).values()), node.get("additionalProperties"))
        inner = {"[]": node.get("items"), "{}": values}
        inner |= {"{key}": node.get("propertyNames") if "$ref" in node.get("propertyNames", {}) else None}
        inner |= {f"[{index}]": each for index, each in enumerate(node.get("prefixItems", ()))}
        for step, each in inner.items():
            if isinstance(each, dict):
                walk(each, place + step)

    walk(schema, "$")
    return {place: " ".join(sorted(facts)) for place, facts in shape.items()}


def breaks(old, new):
    """Why an entry of the old shape may not be read as the new one. Empty if it always is."""
    found = []
    for place, facts in old.items():
        if place not in new:
            found.append(f"{place} is gone")
        elif lost := set(facts.split()) - {REQUIRED} - set(new[place].split()):
            found.append(f"{place} no longer takes {', '.join(sorted(lost))}")
    for place, facts in new.items():
        is_new_duty = REQUIRED in facts.split() and REQUIRED not in old.get(place, "").split()
        if is_new_duty and place.rpartition(".")[0] in old:
            found.append(f"{place} needs a default")
    return found


def _note_stores(notes):
    open_store, seen = JsonStore.__init__, set()

    def open_and_note(self, database, name, kind, *others, **options):
        open_store(self, database, name, kind, *others, **options)
        if name in seen:
            return
        seen.add(name)
        adapter, again = TypeAdapter(kind), {}
        for key, text in database.execute("SELECT key, json FROM shelves WHERE shelf = ?", name):
            try:
                again[key] = json.loads(adapter.dump_json(adapter.validate_json(text)))
            except ValidationError as error:
                again[key] = f"cannot be read: {error}"
        with notes.open("a") as file:
            print(json.dumps({"name": name, "shape": shape_of(adapter), "entries": again}), file=file)

    JsonStore.__init__ = open_and_note


if __name__ == "__main__":
    _note_stores(Path(sys.argv.pop(1)))
    main()
