"""The frame of every web app. Whatever route is added to it needs a login, and must name its roles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.staticfiles import StaticFiles

from clscore import __version__
from steuerbox_web import openapi
from steuerbox_web.auth import NO_ROLE_NEEDED, Authenticator, MemoryThrottle, Throttle, refuse_undeclared
from steuerbox_web.envelope import Envelope
from steuerbox_web.gate import Gate
from steuerbox_web.login import Login
from steuerbox_web.pages import STATIC_DIR, NavEntry
from steuerbox_web.problems import explain_problems
from steuerbox_web.sessions import FileSessions, Sessions


def create_web_app(
    name: str,
    title: str,
    authenticator: Authenticator,
    state_dir: Path,
    *,
    navigation: Sequence[NavEntry] = (),
    stylesheets: Sequence[str] = (),
    manifest: str | None = None,
    body_limits: Mapping[str, int] | None = None,
    api_prefixes: Sequence[str] = ("/api/",),
    sessions: Sessions | None = None,
    throttle: Throttle | None = None,
) -> FastAPI:
    """`name` begins the cookie's name. `body_limits` gives paths that take uploads more than 256 KiB.

    `manifest` names the static file that lets a phone put the app on its home screen.
    Below `api_prefixes` a refusal is JSON, and a missing login gets 401 in place of the login page.
    `sessions` and `throttle` are for apps with several workers; the defaults suit one process.
    """
    # FastAPI's own documentation pages load from a CDN.
    app = FastAPI(
        title=title,
        version=__version__,
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/v1/openapi.json",
        dependencies=[Depends(refuse_undeclared)],
    )
    app.state.navigation = list(navigation)
    app.state.stylesheets = list(stylesheets)
    app.state.manifest = manifest
    app.state.body_limits = dict(body_limits or {})
    app.state.api_prefixes = tuple(api_prefixes)
    sessions = sessions or FileSessions(name, state_dir)
    app.add_middleware(
        Gate, authenticator=authenticator, sessions=sessions, body_limits=app.state.body_limits
    )
    app.add_middleware(Envelope)
    app.add_middleware(GZipMiddleware, compresslevel=5)
    explain_problems(app)
    app.include_router(Login(authenticator, sessions, throttle or MemoryThrottle()).router)
    app.get("/health", dependencies=[NO_ROLE_NEEDED], tags=["health"], summary="Health")(_health)
    app.include_router(openapi.router)
    openapi.complete_description(app)
    app.mount("/static", StaticFiles(directory=STATIC_DIR))
    return app


@dataclass(frozen=True)
class Routes:
    """What one module adds to an app."""

    router: APIRouter
    navigation: Sequence[NavEntry] = ()
    body_limits: Mapping[str, int] = field(default_factory=dict)


def include_routes(app: FastAPI, routes: Sequence[Routes]) -> None:
    for each in routes:
        app.include_router(each.router)
        app.state.navigation += each.navigation
        app.state.body_limits.update(each.body_limits)


async def _health() -> dict[str, bool]:
    """Answers without a login, as long as the service runs."""
    return {"ok": True}
