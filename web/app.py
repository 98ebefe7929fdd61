"""The frame of every web app. Whatever route is added to it needs a login."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fastapi import FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.staticfiles import StaticFiles

from clscore import __version__
from clscore.discovery import modules_of
from steuerbox_web.auth import Authenticator
from steuerbox_web.envelope import Envelope
from steuerbox_web.gate import Gate
from steuerbox_web.login import Login
from steuerbox_web.pages import STATIC_DIR, NavEntry
from steuerbox_web.problems import explain_problems
from steuerbox_web.sessions import Sessions


def create_web_app(
    name: str,
    title: str,
    authenticator: Authenticator,
    state_dir: Path,
    *,
    navigation: Sequence[NavEntry] = (),
    stylesheets: Sequence[str] = (),
    body_limits: Mapping[str, int] | None = None,
    api_prefixes: Sequence[str] = ("/api/",),
) -> FastAPI:
    """`name` begins the cookie's name. `body_limits` gives paths that take uploads more than 256 KiB.

    Below `api_prefixes` a refusal is JSON, and a missing login gets 401 in place of the login page.
    """
    # FastAPI's own documentation pages load from a CDN.
    app = FastAPI(
        title=title, version=__version__, docs_url=None, redoc_url=None, openapi_url="/api/v1/openapi.json"
    )
    app.state.navigation = list(navigation)
    app.state.stylesheets = list(stylesheets)
    app.state.api_prefixes = tuple(api_prefixes)
    sessions = Sessions(name, state_dir)
    app.add_middleware(Gate, authenticator=authenticator, sessions=sessions, body_limits=body_limits or {})
    app.add_middleware(Envelope)
    app.add_middleware(GZipMiddleware, compresslevel=5)
    explain_problems(app)
    app.include_router(Login(authenticator, sessions).router)
    app.get("/health")(_health)
    app.mount("/static", StaticFiles(directory=STATIC_DIR))
    return app


def include_routers(app: FastAPI, package: str) -> None:
    """Adds the `router` and the `NAVIGATION` of each module in the package, so a new page is a new file."""
    for module in modules_of(package):
        if hasattr(module, "router"):
            app.include_router(module.router)
        app.state.navigation += getattr(module, "NAVIGATION", [])


async def _health() -> dict[str, bool]:
    return {"ok": True}
