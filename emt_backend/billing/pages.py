"""Each box's statements, drivers, logbook and key. They name people, so grid operators do not see them."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict, ValidationError
from sqlalchemy import Connection, select

from clscore.market.tariff import Versions
from clscore.records.container import Entry
from clscore.records.drivers import Grant, forgotten, granted, withdrawn
from clscore.records.keys import KeyHex, parse_key
from clscore.records.logbook import SignedEntry, parse_entry
from clscore.records.statement import Month
from emt_backend.access.callers import Caller, Role
from emt_backend.access.guards import ADMIN, EVERY_ROLE, GRID_OR_MARKET, MARKET, TheCaller, VisibleBox
from emt_backend.billing import statements as billing
from emt_backend.billing.drivers import change_drivers, drivers_signer, load_drivers
from emt_backend.billing.records import count_flagged, pin_key
from emt_backend.billing.tables import box_keys
from emt_backend.boxes.sections import BoxSection
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from steuerbox_web.billing import verify
from steuerbox_web.billing.drivers import drivers_router
from steuerbox_web.billing.logbook import Before, logbook_router
from steuerbox_web.billing.site import BillingSite, Market, Roster, SealView, Which
from steuerbox_web.billing.statements import statement_router
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import redirect

BODY_LIMITS = {verify.PATH: 32 * 2**20}
_PREFIX = "/boxes/{box_id}"
_SERIES = {"box": "charge", "wallbox": "wallbox", "flagged": None}
_RECEIPTS_IN_AN_ANSWER = 100


@dataclass(frozen=True)
class _FleetSite:
    fleet: Fleet
    caller: Caller
    box_id: str
    prefix: str
    only_driver: None = None

    async def records(
        self, which: Which, month: Month | None, driver: str | None
    ) -> AsyncIterator[list[Entry]]:
        read, after = self.fleet.database.read, ("", 0, 0)
        while rows := await read(
            billing.read_records, self.box_id, _SERIES[which], month.span if month else None, driver, after
        ):
            yield [
                Entry(
                    row.content.decode(),
                    row.wallbox_key if row.series == "wallbox" else row.key,
                    row.wallbox_transaction,
                )
                for row in rows
            ]
            after = rows[-1].journal, rows[-1].number, rows[-1].id

    async def keys(self) -> list[str]:
        return await self.fleet.database.read(billing.verified_keys, self.box_id)

    async def tariff(self) -> Versions:
        return await self.fleet.database.read(billing.billed_tariff, self.box_id)

    async def market(self, start: datetime, end: datetime) -> Market:
        return await self.fleet.database.read(billing.market_between, self.fleet.config.prices, start, end)

    async def seal(self) -> SealView:
        return await self.fleet.database.read(billing.seal_of, self.box_id)

    async def logbook(self, most: int, before: int | None) -> list[tuple[int, SignedEntry]]:
        rows = await self.fleet.database.read(billing.newest_rows, self.box_id, "logbook", most, before)
        return [
            (row.id, SignedEntry(text=text, signature=row.signature, key=row.key, entry=parse_entry(text)))
            for row in rows
            for text in [row.content.decode()]
        ]

    async def roster(self) -> Roster:
        held = await self.fleet.database.read(load_drivers, self.box_id)
        answer = await self.fleet.database.read(billing.last_entry, self.box_id, "drivers")
        is_confirmed = answer is not None and answer.details.get("revision") == str(held.revision)
        return Roster(
            held.drivers, may_change=True, is_confirmed=is_confirmed or (not held.drivers and not answer)
        )

    async def grant(self, driver_id: str, grant: Grant, pin_hash: str | None) -> None:
        change = partial(granted, driver_id=driver_id, grant=grant, pin_hash=pin_hash)
        await self.fleet.transact(change_drivers, self.caller, self.box_id, "driver.grant", driver_id, change)

    async def withdraw(self, driver_id: str, *, forget: bool) -> None:
        action, change = ("driver.forget", forgotten) if forget else ("driver.withdraw", withdrawn)
        await self.fleet.transact(
            change_drivers, self.caller, self.box_id, action, driver_id, lambda held: change(held, driver_id)
        )


async def _site(fleet: TheFleet, caller: TheCaller, box_id: VisibleBox) -> BillingSite:
    return _FleetSite(fleet, caller, box_id, f"/boxes/{box_id}")


class Key(BaseModel):
    model_config = ConfigDict(extra="forbid")

    key: KeyHex


class BoxKey(BaseModel):
    state: str
    """pinned, or offered by the box and waiting for an administrator."""
    key: str
    fingerprint: str


class SignedReceipt(BaseModel):
    id: int
    command_id: str
    text: str
    signature: str
    key: str
    problem: str | None


def _keys_of(connection: Connection, box_id: str) -> list[BoxKey]:
    rows = connection.execute(select(box_keys).filter_by(box_id=box_id).order_by(box_keys.c.state.desc()))
    return [BoxKey(state=row.state, key=row.key, fingerprint=parse_key(row.key).fingerprint) for row in rows]


router = APIRouter(tags=["billing"])
router.include_router(statement_router(_site, MARKET, _PREFIX))
router.include_router(drivers_router(_site, MARKET, _PREFIX))
router.include_router(logbook_router(_site, MARKET, _PREFIX))
router.include_router(verify.verify_router(GRID_OR_MARKET))


@router.get(f"/api/v1{_PREFIX}/key", dependencies=[EVERY_ROLE])
async def get_keys(fleet: TheFleet, box_id: VisibleBox) -> list[BoxKey]:
    """The key that the box's records must be signed with, and any other that it has shown."""
    return await fleet.database.read(_keys_of, box_id)


@router.put(f"/api/v1{_PREFIX}/key", dependencies=[ADMIN])
async def put_key(fleet: TheFleet, caller: TheCaller, box_id: VisibleBox, given: Key) -> list[BoxKey]:
    """Pins the public key that signs the box's records, in place of any other."""
    await fleet.database.write(pin_key, caller, box_id, given.key)
    return await get_keys(fleet, box_id)


@router.post(f"{_PREFIX}/key", dependencies=[ADMIN], include_in_schema=False)
async def accept_key(request: Request, fleet: TheFleet, caller: TheCaller, box_id: VisibleBox) -> Response:
    try:
        given = Key(key=(await Form.read(request)).values.get("key", ""))
    except ValidationError:
        raise HTTPException(422, _("This is not a public key. Copy all its digits.")) from None
    await put_key(fleet, caller, box_id, given)
    return redirect(f"/boxes/{box_id}")


@router.get(f"/api/v1{_PREFIX}/receipts", dependencies=[ADMIN])
async def list_signed_receipts(
    fleet: TheFleet, box_id: VisibleBox, before: Before = None
) -> list[SignedReceipt]:
    """The newest first; `before` takes an `id`."""
    rows = await fleet.database.read(billing.newest_rows, box_id, "receipt", _RECEIPTS_IN_AN_ANSWER, before)
    return [SignedReceipt(command_id=row.journal, text=row.content.decode(), **row._asdict()) for row in rows]


@router.get("/api/v1/drivers-key", dependencies=[EVERY_ROLE])
async def get_drivers_key(fleet: TheFleet) -> Key:
    """The public key that signs the lists of drivers, for a box's `metrology.backend_key`."""
    return Key(key=(await fleet.database.write(drivers_signer)).public.der.hex())


async def _section(fleet: Fleet, caller: Caller, box_id: str) -> dict[str, object]:
    return {
        "keys": await get_keys(fleet, box_id),
        "flagged": await fleet.database.read(count_flagged, box_id),
    }


BOX_SECTIONS = [
    BoxSection(
        "billing", N_("Billing"), "billing/box.html", _section, roles=(Role.ADMINISTRATOR, Role.MARKET_PARTY)
    )
]
