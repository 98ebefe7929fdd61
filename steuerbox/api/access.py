"""How a route gets at the box. The box lives in the event loop, so every route is `async def`."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request

from steuerbox.runtime.box import Box
from steuerbox_web.i18n import _


async def _box(request: Request) -> Box:
    box: Box = request.app.state.box
    return box


TheBox = Annotated[Box, Depends(_box)]


async def _charger_name(name: str, box: TheBox) -> str:
    if name not in box.status().chargers:
        raise HTTPException(404, _("There is no wallbox named %(name)s.", name=name[:64]))
    return name


ChargerName = Annotated[str, Depends(_charger_name)]
"""The `{name}` of the path, known to be a wallbox of this site."""
