"""Both APIs are described completely, and keep to their description under schemathesis.

SCHEMATHESIS_EXAMPLES=40 makes a long run.
"""

import os
import subprocess
import sys

import pytest

from tests.rigs.access import (
    backend,  # noqa: F401
    box,  # noqa: F401
)
from tests.rigs.backend import TOKEN

_EXAMPLES = os.environ.get("SCHEMATHESIS_EXAMPLES")
_CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
_REAL_NAMES = """
[[operations]]
include-path-regex = "/chargers/"
parameters = { name = "garage" }

[[operations]]
include-path-regex = "/boxes/.*/"
parameters = { box_id = "known" }
"""


@pytest.fixture(params=["backend", "box"])
def http(request):
    if request.param == "box":
        return request.getfixturevalue("box")
    backend = request.getfixturevalue("backend")
    backend.enrol("known")
    return backend.http


def test_every_operation_says_what_it_does_who_may_and_what_comes_back(http):
    page, gaps = http.get("/api-docs").text, []
    for path, operations in http.get("/api/v1/openapi.json").json()["paths"].items():
        assert path in page
        for method, operation in operations.items():
            answers = operation["responses"]
            success = next(status for status in answers if status.startswith("2"))
            schemas = [media.get("schema", {}) for media in answers[success].get("content", {}).values()]
            checks = {
                "a docstring": operation.get("description"),
                "roles": path == "/health" or (operation["x-roles"] and {"401", "403"} <= set(answers)),
                "a typed result": success == "204" or (schemas and all(map(is_typed, schemas))),
            }
            gaps += [f"{method} {path} lacks {name}" for name, is_there in checks.items() if not is_there]
    assert gaps == []


def is_typed(schema):
    if "items" in schema:
        return is_typed(schema["items"])
    return bool(schema) and schema.get("additionalProperties") is not True


@pytest.mark.timeout(3600 if _EXAMPLES else 180)
def test_schemathesis_finds_no_server_error(http, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(_REAL_NAMES)
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        str(http.base_url.join("/api/v1/openapi.json")),
    ]
    command += ["--header", f"Authorization: Bearer {TOKEN}", "--checks", _CHECKS, "--max-redirects", "0"]
    command += ["--seed", "1", "--generation-database", "none", "--suppress-health-check", "all"]
    command += [
        "--max-examples",
        _EXAMPLES or "3",
        "--phases",
        "coverage,fuzzing" if _EXAMPLES else "fuzzing",
    ]
    environment = os.environ | {"no_proxy": "127.0.0.1"}
    result = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout[-8000:] + result.stderr
    assert " passed" in result.stdout
