"""Commands from a protocol adapter or a contact, on a running box."""

import httpx
import pytest
from pydantic import ValidationError

from clscore.messages.commands import Function, FunctionCommand, Level, Target
from clscore.times import utc_now
from steuerbox.api.app import create_app
from steuerbox.runtime.local_commands import LocalCommands
from steuerbox_web.settings import WebSettings
from tests.box.conftest import pki, rig  # noqa: F401
from tests.support import eventually


async def test_local_command_has_the_backends_ranks_outcomes_and_evidence(rig):  # noqa: F811
    async with rig.box() as box:
        adapter = LocalCommands(box, "adapter")
        with pytest.raises(ValidationError, match="consumption takes one of"):
            adapter.submit(Function.DIRECT, level=Level(percent=60))
        wiper = adapter.submit(Function.WIPER, duration_s=600, level=Level(limit_w=5000), sender="=1+1")
        assert (await adapter.outcome(wiper)).outcome == "applied"
        lower = adapter.submit(Function.RESERVE, level=Level(limit_w=7000))
        assert (await adapter.outcome(lower)).outranked_by == wiper

        lifting = FunctionCommand(id="lift", issued_at=utc_now(), kind="revoke", revokes=wiper)
        rig.backend.send("control/function", lifting)
        await eventually(lambda: rig.backend.messages("receipts/command"))
        assert box.view().grid.limit_w == 5000
        report = rig.backend.messages("records/intervention")[0]["intervention"]
        assert (report["source"], report["command_id"]) == ("adapter", wiper)

    async with rig.box() as box:
        adapter = LocalCommands(box, "adapter")
        assert box.view().grid.limit_w == 5000
        adapter.revoke(wiper)
        assert box.view().grid.limit_w == 7000
        adapter.hold(Target.CONSUMPTION, None)
        assert box.view().grid.limit_w is None

        app = create_app(box, WebSettings(token="a-token-for-the-tests"), rig.folder)
        headers = {"Authorization": "Bearer a-token-for-the-tests"}
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1") as http:
            rows = (await http.get("/api/v1/interventions.csv", headers=headers)).text.splitlines()
            assert len(rows) == 3
            assert f",{wiper},wiper,grid,'=1+1,adapter,consumption,5000," in rows[2]
            assert "at most 7.0\xa0kW" in (await http.get("/evidence", headers=headers)).text
            assert (await http.get("/api/v1/interventions.csv")).status_code == 401
