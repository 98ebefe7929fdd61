"""Logging in by link or by form, and logging out."""

import asyncio
import re
import time
from collections import deque

from fastapi import APIRouter, Request, Response

from steuerbox_web.auth import Authenticator, Principal
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect, render
from steuerbox_web.sessions import LIFETIME, Sessions

WINDOW_S = 60
MOST_TRIES_FOR_EACH_CLIENT = 5
MOST_TRIES = 30
_OWN_PATH = re.compile(r"/(?!/)[\w./?=&%-]{0,500}", re.ASCII)


class Throttle:
    """Bounds password guesses. A try counts from its start, so parallel ones gain nothing."""

    def __init__(self) -> None:
        self._tries: deque[tuple[float, str]] = deque()

    def admit(self, client: str, now_s: float) -> bool:
        while self._tries and self._tries[0][0] <= now_s - WINDOW_S:
            self._tries.popleft()
        own = sum(who == client for _at, who in self._tries)
        if own >= MOST_TRIES_FOR_EACH_CLIENT or len(self._tries) >= MOST_TRIES:
            return False
        self._tries.append((now_s, client))
        return True

    def forgive(self, client: str, tried_at_s: float) -> None:
        """Only the one try: a user's own login must not wipe out their guesses at another's."""
        if (tried_at_s, client) in self._tries:
            self._tries.remove((tried_at_s, client))


class Login:
    def __init__(self, authenticator: Authenticator, sessions: Sessions) -> None:
        self._authenticator = authenticator
        self._sessions = sessions
        self._throttle = Throttle()
        self._hashing = asyncio.Lock()  # each hash takes megabytes
        self.router = APIRouter(include_in_schema=False)
        self.router.get("/login")(self._by_link)
        self.router.post("/login")(self._by_form)
        self.router.post("/logout")(self._log_out)

    async def _by_link(self, request: Request) -> Response:
        form = Form({"next": request.query_params.get("next")})
        if (token := request.query_params.get("token")) is None:
            return self._page(request, form, 200)
        if principal := await self._authenticator.by_token(token):
            return self._let_in(request, form, principal)
        form.reject(WHOLE_FORM, _("This link is not valid any more. Log in here, or ask for a new link."))
        return self._page(request, form, 401)

    async def _by_form(self, request: Request) -> Response:
        form = await Form.read(request)
        secret = form.values.pop("password", "")
        if _is_from_another_site(request):
            form.reject(WHOLE_FORM, _("This page is out of date. Reload it and try again."))
            return self._page(request, form, 403)
        client, now_s = request.client.host if request.client else "", time.monotonic()
        if not self._throttle.admit(client, now_s):
            form.reject(WHOLE_FORM, _("Too many tries. Wait a minute, then try again."))
            return self._page(request, form, 429)
        principal = await self._authenticator.by_token(secret.strip())
        if principal is None:
            async with self._hashing:
                principal = await self._authenticator.by_password(form.values.get("name", "").strip(), secret)
        if principal is None:
            form.reject("password", _("That is not right. Please try again."))
            return self._page(request, form, 401)
        self._throttle.forgive(client, now_s)
        return self._let_in(request, form, principal)

    async def _log_out(self, request: Request) -> Response:
        self._sessions.close(request.cookies.get(self._sessions.cookie_name, ""))
        response = redirect("/login")
        response.delete_cookie(self._sessions.cookie_name)
        return response

    def _page(self, request: Request, form: Form, status_code: int) -> Response:
        return render(request, "login.html", status_code, form=form, asks_name=self._authenticator.asks_name)

    def _let_in(self, request: Request, form: Form, principal: Principal) -> Response:
        target = form.values.get("next", "")
        response = redirect(target if _OWN_PATH.fullmatch(target) else "/")
        known = request.state.principal == principal and request.state.csrf_token
        if not known:  # a new session would outdate the forms in other tabs
            response.set_cookie(
                self._sessions.cookie_name,
                self._sessions.open(principal),
                max_age=int(LIFETIME.total_seconds()),
                httponly=True,
                secure=request.scope["scheme"] == "https",
                samesite="lax",
            )
        return response


def _is_from_another_site(request: Request) -> bool:
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")
