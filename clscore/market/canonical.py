"""Our own price file: `start_utc,minutes,eur_per_mwh`, with rows like `2026-01-05T23:00Z,15,87.31`."""

import re

import numpy as np

from clscore.market.series import PriceSeries

HEADER = "start_utc,minutes,eur_per_mwh\n"

_AS_WRITTEN = re.compile(r"(?:20\d\d-\d\d-\d\dT\d\d:\d\dZ,\d\d,-?\d{1,5}(?:\.\d\d?)?\n)++", re.ASCII)


def parse_as_written(text: str) -> PriceSeries | None:
    """Ten times quicker than the reader of tables, to which it leaves anything unusual, and every message."""
    text = text.rstrip() + "\n"
    if not text.startswith(HEADER) or not _AS_WRITTEN.fullmatch(text, len(HEADER)):
        return None
    cells = text[len(HEADER) : -1].replace("Z", "").replace("\n", ",").split(",")
    try:
        starts_s = np.array(cells[0::3], dtype="datetime64[s]").astype(np.int64)
        cents = np.rint(np.array(cells[2::3], dtype=np.float64) * 100).astype(np.int64)
        return PriceSeries.from_rows(
            zip(starts_s.tolist(), map(int, cells[1::3]), cents.tolist(), strict=True)
        )
    except ValueError:
        return None


def format_csv(series: PriceSeries) -> str:
    rows = series.rows()
    starts = np.datetime_as_string(
        np.array([row[0] for row in rows], dtype="datetime64[s]"), unit="m"
    ).tolist()
    return HEADER + "".join(
        f"{start}Z,{minutes},{cents / 100:.2f}\n"
        for start, (_, minutes, cents) in zip(starts, rows, strict=True)
    )
