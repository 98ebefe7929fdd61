"""As a PPC gateway answers, at /cgi-bin/hanservice.cgi: one session at a time, and seldom."""

import secrets
import time
from collections.abc import Sequence
from urllib.parse import parse_qsl

from clscore.times import BERLIN
from clslab.gateway.consumer.http import METER_ID, Answer, Entries, Request
from clslab.gateway.consumer.register import TAFS, Entry, derive

_MID = "1"
_SESSION_S = 600.0


class Ppc:
    def __init__(self, shortest_interval_s: float) -> None:
        self._shortest_interval_s = shortest_interval_s
        self._login_s = float("-inf")
        self.session: str | None = None
        self._token = ""

    def answer(self, request: Request, entries: Entries) -> Answer:
        if time.monotonic() - self._login_s > _SESSION_S:
            self.session = None
        if request.method == "GET":
            return self._log_in()
        form = dict(parse_qsl(request.body.decode("ascii", "replace")))
        has_cookie = self.session is not None and self.session in request.headers.get("cookie", "")
        if not has_cookie or form.get("tkn") != self._token:
            return Answer(403)
        match form.get("action"), form.get("mid"):
            case "logout", _:
                self.session = None
                return self._page("")
            case "meterform", _:
                option = f'<option value="{_MID}">{METER_ID}</option>'
                return self._page(f'<select id="meterform_select_meter" name="mid">{option}</select>')
            case "showMeterProfile", mid if mid == _MID:
                return self._page(_table(entries()[-1:]))
            case "showMeterValues", mid if mid == _MID and form.get("taf", "7") in map(str, TAFS):
                start, end = form.get("from", ""), form.get("to", "9")
                held = derive(int(form.get("taf", "7")), entries())
                return self._page(_table([each for each in held if start <= _stamp(each) <= end][::-1]))
        return Answer(400)

    def _log_in(self) -> Answer:
        if self.session is not None:
            return Answer(200, "<html><body>Another session is open.</body></html>")
        # Real ones have crashed under faster polling.
        if time.monotonic() - self._login_s < self._shortest_interval_s:
            return Answer(503)
        self._login_s, self.session, self._token = (
            time.monotonic(),
            secrets.token_hex(16),
            secrets.token_hex(16),
        )
        page = self._page("")
        return Answer(200, page.body, {**page.headers, "Set-Cookie": f"session={self.session}; Path=/"})

    def _page(self, content: str) -> Answer:
        form = f'<form><input type="hidden" name="tkn" value="{self._token}">{content}</form>'
        html = f'<html><body>{form}<div id="div_fwversion">lab</div></body></html>'
        return Answer(200, html, {"Content-Type": "text/html; charset=utf-8"})


def _stamp(entry: Entry) -> str:
    return f"{entry.captured.astimezone(BERLIN):%Y-%m-%d %H:%M:%S}"


def _table(entries: Sequence[Entry]) -> str:
    rows = []
    for entry in entries:
        shared = {"timestamp": _stamp(entry), "istvalide": "0" if entry.is_disturbed else "1"}
        for line, (obis, wh) in enumerate(entry.wh.items(), start=1):
            dotted = "{}-{}:{}.{}.{}".format(*bytes.fromhex(obis))
            values = {
                **(shared if line == 1 else {}),
                "obis": dotted,
                "wert": f"{wh / 1000:.4f}",
                "einheit": "kWh",
            }
            cells = "".join(
                f'<td id="table_metervalues_col_{name}">{text}</td>' for name, text in values.items()
            )
            rows.append(f'<tr id="table_metervalues_line{line}">{cells}</tr>')
    return f'<table id="metervalue">{"".join(rows)}</table>'
