"""PPC: HTML forms, with one session at a time."""

import contextlib
from datetime import UTC, datetime
from decimal import Decimal
from html.parser import HTMLParser

import httpx

from clscore.causes import Cause
from clscore.errors import Failure
from clscore.messages.gateway_meter import MeterValue
from clscore.times import BERLIN, utc_now
from steuerbox.devices.smgw.values import choose_meter, field_of

_PATH = "/cgi-bin/hanservice.cgi"
_CELL = "table_metervalues_col_"
_WH_IN = {"kWh": 1000, "Wh": 1}


class Page(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.token = ""
        self.meters: dict[str, str] = {}
        """The label of each `mid`."""
        self.rows: list[dict[str, str]] = [{}]
        self._lists_meters = False
        self._filling: tuple[dict[str, str], str] | None = None
        self.feed(html)
        self.close()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        name = given.get("id", "")
        if tag == "input" and given.get("name") == "tkn":
            self.token = given.get("value", "")
        elif tag == "select":
            self._lists_meters = name == "meterform_select_meter"
        elif tag == "option" and self._lists_meters:
            self._fill(self.meters, given.get("value", ""))
        elif tag == "tr":
            self.rows.append({})
        elif name.startswith(_CELL):
            self._fill(self.rows[-1], name.removeprefix(_CELL))

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "tr", "option", "select"):
            self._filling = None

    def handle_data(self, data: str) -> None:
        if self._filling is not None:
            table, key = self._filling
            table[key] += data.strip()

    def _fill(self, table: dict[str, str], key: str) -> None:
        table[key] = ""
        self._filling = table, key


async def read_ppc(client: httpx.AsyncClient, wanted: str | None) -> MeterValue:
    login = await client.get(_PATH)
    if "session" not in login.cookies:
        raise Failure(
            Cause(
                "gateway-meter.no-session",
                "the gateway gave no session; it allows one at a time, so log out elsewhere",
            )
        )
    token = Page(login.text).token

    async def post(action: str, **fields: str) -> Page:
        nonlocal token
        page = Page((await client.post(_PATH, data={"tkn": token, "action": action, **fields})).text)
        token = page.token or token
        return page

    try:
        mids = {label: mid for mid, label in (await post("meterform")).meters.items()}
        meter = choose_meter(list(mids), wanted)
        return newest_value(await post("showMeterProfile", mid=mids[meter]), meter, utc_now())
    finally:
        with contextlib.suppress(Failure, OSError):
            await post("logout")


def newest_value(page: Page, meter: str, now: datetime) -> MeterValue:
    values: dict[str, dict[str, object]] = {}
    stamp, validity = "", "1"
    for row in page.rows:
        # The row for export leaves out what it shares with the one above.
        stamp, validity = row.get("timestamp") or stamp, row.get("istvalide") or validity
        if field := field_of(row.get("obis", "")):
            value = values.setdefault(stamp, {"meter": meter, "at": _moment(stamp, now)})
            value[field] = Decimal(row["wert"].replace(",", ".")) * _WH_IN[row["einheit"]]
            value["is_disturbed"] = value.get("is_disturbed") or validity != "1"
    if not values:
        raise Failure(Cause("gateway-meter.no-reading", "the gateway shows no reading yet"))
    return MeterValue.model_validate(values[max(values)])


def _moment(stamp: str, now: datetime) -> datetime:
    """The gateway writes German time without an offset. In autumn's double hour, the nearer one is meant."""
    wall = datetime.fromisoformat(stamp)
    both = (wall.replace(tzinfo=BERLIN, fold=fold).astimezone(UTC) for fold in (0, 1))
    return min(both, key=lambda each: abs(each - now))
