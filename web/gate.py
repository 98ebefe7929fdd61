"""What every request passes before any route sees it: login, size limit and CSRF check."""

import asyncio
import logging
from collections.abc import Mapping
from urllib.parse import urlencode

from fastapi import Request, Response
from pydantic_core import from_json
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from clscore.errors import Failure
from steuerbox_web.auth import Authenticator, same_secret
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect
from steuerbox_web.problems import is_api, problem
from steuerbox_web.sessions import Sessions, csrf_token

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 256 * 1024
BODY_TIMEOUT_S = 30.0
_OPEN_PATHS = ("/health", "/login")
_READING_METHODS = ("GET", "HEAD")
_FORM_TYPE = "application/x-www-form-urlencoded"


class Gate:
    def __init__(
        self, app: ASGIApp, authenticator: Authenticator, sessions: Sessions, body_limits: Mapping[str, int]
    ) -> None:
        self._app = app
        self._authenticator = authenticator
        self._sessions = sessions
        self._body_limits = body_limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        request = Request(scope, receive)
        is_static = scope["path"].startswith("/static/")
        is_open = is_static or scope["path"] in _OPEN_PATHS
        if not is_static:
            try:
                await self._identify(request)
            except Failure as failure:
                log.error("%s", failure)  # the cause names the database, which is not for strangers
                unavailable = problem(
                    request, 503, _("Logins cannot be checked at the moment. Try again soon.")
                )
                return await unavailable(scope, receive, send)
        answer = self._app
        if request.state.principal is None and not is_open:
            answer = _ask_for_login(request)
        else:
            try:
                body = await _read_body(request, self._body_limits.get(scope["path"], MAX_BODY_BYTES))
                if request.method not in _READING_METHODS and request.state.csrf_token and not is_open:
                    await _check_csrf(Request(scope, _replay(body, receive)))
                if body and is_api(request):
                    _check_json(scope, body, is_upload=scope["path"] in self._body_limits)
                receive = _replay(body, receive)
            except HTTPException as refusal:
                answer = problem(request, refusal.status_code, refusal.detail)
            except ClientDisconnect:
                return
        await answer(scope, receive, send)

    async def _identify(self, request: Request) -> None:
        scheme, _space, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            request.state.principal = await self._authenticator.by_token(token.strip())
            return
        cookie = request.cookies.get(self._sessions.cookie_name, "")
        if cookie and (session := await self._sessions.find(cookie)):
            principal = await self._authenticator.by_name(session.name)
            if principal is not None and principal.stamp == session.stamp:
                request.state.principal = principal
                request.state.csrf_token = csrf_token(cookie)


def _ask_for_login(request: Request) -> Response:
    if "hx-request" in request.headers:
        return Response(status_code=401, headers={"HX-Redirect": "/login"})
    if is_api(request) or "authorization" in request.headers:
        response = problem(request, 401, _("Send a valid token as Authorization: Bearer TOKEN."))
        response.headers["WWW-Authenticate"] = "Bearer"
        return response
    if request.method != "GET" or request.scope["path"] == "/":
        return redirect("/login")
    return redirect(f"/login?{urlencode({'next': request.scope['path']})}")


async def _read_body(request: Request, limit: int) -> bytes:
    too_large = HTTPException(413, _("The request is larger than %(size)s KiB.", size=limit // 1024))
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, _("The request took too long to arrive.")) from None
    return bytes(body)


def _replay(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


async def _check_csrf(request: Request) -> None:
    given = request.headers.get("x-csrf-token")
    if given is None:
        async with request.form() as form:
            given = str(form.get("csrf", ""))
    if not same_secret(given, request.state.csrf_token):
        raise HTTPException(403, _("This page is out of date. Reload it and try again."))


def _check_json(scope: Scope, body: bytes, *, is_upload: bool) -> None:
    """Refuses what Python's own parser lets through or chokes on: NaN, half characters, deep nesting."""
    headers = MutableHeaders(scope=scope)
    # `curl -d` calls everything a form.
    media_type = headers.get("content-type", _FORM_TYPE).partition(";")[0].strip().lower()
    if (is_upload or media_type != _FORM_TYPE) and not media_type.endswith("json"):
        return
    headers["content-type"] = "application/json"
    try:
        from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise HTTPException(422, f"the body is not valid JSON in UTF-8: {error}") from None
