"""Commands from a protocol adapter or a contact, on a running box."""

import httpx
import pytest
from pydantic import ValidationError

from clscore.messages.commands import Function, FunctionCommand, Level, Target
from clscore.times import utc_now
from steuerbox.pages.app import create_app
from steuerbox.runtime.local_commands import LocalCommands
from steuerbox_web.settings import WebSettings
from tests.rigs.box import rig  # noqa: F401
from tests.support import eventually


def wiper_and_reserve(adapter):
    wiper = adapter.submit(Function.WIPER, duration_s=600, level=Level(limit_w=5000), sender="=1+1")
    return wiper, adapter.submit(Function.RESERVE, level=Level(limit_w=7000))


async def test_a_local_command_is_checked_and_ranked_like_the_backends(rig):
    async with rig.box() as box:
        adapter = LocalCommands(box, "adapter")
        with pytest.raises(ValidationError, match="consumption takes one of"):
            adapter.submit(Function.DIRECT, level=Level(percent=60))
        wiper, reserve = wiper_and_reserve(adapter)
        assert (await adapter.outcome(wiper)).outcome == "applied"
        assert (await adapter.outcome(reserve)).outranked_by == wiper


async def test_the_backend_gets_evidence_of_a_local_command_and_cannot_revoke_it(rig):
    async with rig.box() as box:
        wiper, _ = wiper_and_reserve(LocalCommands(box, "adapter"))
        lifting = FunctionCommand(id="lift", issued_at=utc_now(), kind="revoke", revokes=wiper)
        rig.backend.send("control/function", lifting)
        await eventually(lambda: rig.backend.messages("receipts/command"))
        assert box.status().grid.limit_w == 5000
        report, *_ = await eventually(lambda: rig.backend.messages("records/intervention"))
        assert (report["intervention"]["source"], report["intervention"]["command_id"]) == ("adapter", wiper)


async def test_local_commands_outlast_a_restart_until_their_source_ends_them(rig):
    async with rig.box() as box:
        wiper, _ = wiper_and_reserve(LocalCommands(box, "adapter"))
    async with rig.box() as box:
        adapter = LocalCommands(box, "adapter")
        assert box.status().grid.limit_w == 5000
        adapter.revoke(wiper)
        assert box.status().grid.limit_w == 7000
        adapter.hold(Target.CONSUMPTION, None)
        assert box.status().grid.limit_w is None


async def test_the_customer_sees_and_exports_the_evidence_of_local_commands(rig):
    async with rig.box() as box:
        adapter = LocalCommands(box, "adapter")
        wiper, _ = wiper_and_reserve(adapter)
        adapter.revoke(wiper)
        adapter.hold(Target.CONSUMPTION, None)
        app = create_app(box, WebSettings(token="a-token-for-the-tests"), rig.folder)
        headers = {"Authorization": "Bearer a-token-for-the-tests"}
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as http:
            rows = (await http.get("/api/v1/interventions.csv", headers=headers)).text.splitlines()
            assert len(rows) == 3
            assert f",{wiper},wiper,grid,'=1+1,adapter,consumption,5000," in rows[2]
            assert "at most 7.0\xa0kW" in (await http.get("/evidence", headers=headers)).text
            assert (await http.get("/api/v1/interventions.csv")).status_code == 401
