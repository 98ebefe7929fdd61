"""The box's own statements, drivers and logbook."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime

from fastapi import APIRouter, Request

from clscore.causes import coded
from clscore.errors import Failure
from clscore.market.tariff import Versions
from clscore.messages.records import Series
from clscore.records.container import Entry
from clscore.records.drivers import Grant, forgotten, granted, withdrawn
from clscore.records.logbook import SignedEntry, parse_entry
from clscore.records.statement import Month
from steuerbox.api.access import TheBox
from steuerbox.metrology.recording import Recording
from steuerbox.pages.logins import DRIVER, INSTALLER, driver_of
from steuerbox.runtime.box import Box
from steuerbox_web.auth import principal_of, require_role
from steuerbox_web.billing import verify
from steuerbox_web.billing.drivers import drivers_router
from steuerbox_web.billing.logbook import logbook_router
from steuerbox_web.billing.site import BillingSite, Market, Roster, SealView, Which
from steuerbox_web.billing.statements import statement_router
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry

NAVIGATION = [
    NavEntry(
        N_("Statement"),
        "/statement",
        icon="euro",
        order=25,
        roles=("owner", DRIVER),
        is_main=True,
        also=("/drivers", "/logbook", "/verify"),
    ),
    NavEntry(N_("Logbook"), "/logbook", icon="list", order=75, roles=(INSTALLER,)),
]
BODY_LIMITS = {verify.PATH: 2 * 2**20}


@dataclass(frozen=True)
class _ThisSite:
    box: Box
    parts: Recording
    box_id: str
    only_driver: str | None
    prefix: str = ""

    async def records(
        self, which: Which, month: Month | None, driver: str | None
    ) -> AsyncIterator[list[Entry]]:
        if which == "flagged":
            return
        series: Series = "charge" if which == "box" else "wallbox"
        for batch in self.parts.metrology.journal.batches(series, 1, month.span if month else None, driver):
            yield [
                Entry(each.text, each.key if which == "box" else each.wallbox_key, each.transaction)
                for each in batch
            ]
            await asyncio.sleep(0)  # lets the cycle run

    async def keys(self) -> list[str]:
        return self.parts.metrology.journal.sealed_keys()

    async def tariff(self) -> Versions:
        return self.box.pricing.tariff

    async def market(self, start: datetime, end: datetime) -> Market:
        return Market(self.box.pricing.archive.between(start, end), self.box.pricing.curve.generated)

    async def seal(self) -> SealView:
        metrology = self.parts.metrology
        try:
            seal, key = metrology.seal(), metrology.key.signer().public.der.hex()
        except Failure as failure:
            return SealView(key=None, code_sha256=None, parameters_sha256=None, problem=str(failure))
        hashes = {"code_sha256": seal.code_sha256, "parameters_sha256": seal.parameters_sha256}
        return SealView(key=key, problem=seal.mismatch, problem_cause=coded(seal.mismatch), **hashes)

    async def logbook(self, most: int, before: int | None) -> list[tuple[int, SignedEntry]]:
        return [
            (
                each.number,
                SignedEntry(
                    text=each.text, signature=each.signature or "", key=each.key, entry=parse_entry(each.text)
                ),
            )
            for each in self.parts.metrology.journal.newest("logbook", most, before)
        ]

    async def roster(self) -> Roster:
        return Roster(self.parts.drivers.all, may_change=not self.parts.drivers.are_the_backends)

    async def grant(self, driver_id: str, grant: Grant, pin_hash: str | None) -> None:
        self.parts.drivers.replace_as_owner(granted(self.parts.drivers.all, driver_id, grant, pin_hash))
        self.box.controller.cycle()

    async def withdraw(self, driver_id: str, *, forget: bool) -> None:
        self.parts.drivers.replace_as_owner(
            (forgotten if forget else withdrawn)(self.parts.drivers.all, driver_id)
        )
        self.box.controller.cycle()


async def _site(request: Request, box: TheBox) -> BillingSite:
    return _ThisSite(box, box.recording, box.config.id, driver_of(principal_of(request)))


router = APIRouter()
router.include_router(statement_router(_site, require_role("owner", DRIVER)))
router.include_router(verify.verify_router(require_role("owner", DRIVER)))
router.include_router(drivers_router(_site, require_role("owner")))
router.include_router(logbook_router(_site, require_role("owner", INSTALLER)))
