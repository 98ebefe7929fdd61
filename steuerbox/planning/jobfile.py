"""Reads a job as people save it."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from clscore.errors import InputError
from clscore.files import read_text
from clscore.validation import explain
from steuerbox.planning.job import Job

MAX_JOB_BYTES = 2 * 2**20


def read_job(path: Path) -> Job:
    try:
        data = json.loads(read_text(path, MAX_JOB_BYTES), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: not valid JSON in {place}: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: not a job: brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f'{path}: a job is one JSON object with "start", "prices_eur_per_kwh" and "cars"')
    try:
        return Job.model_validate(data)
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in explain(error, Job, data))) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = {}
    for key, value in pairs:
        if key in data:
            raise ValueError(f"{key[:80]!r} is given twice; keep one")
        data[key] = value
    return data
