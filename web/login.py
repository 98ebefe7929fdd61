"""Logging in by link or by form, and logging out."""

import asyncio
import re

from fastapi import APIRouter, Request, Response

from steuerbox_web.auth import NO_ROLE_NEEDED, Authenticator, Principal, Throttle
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect, render
from steuerbox_web.sessions import LIFETIME, Sessions

_OWN_PATH = re.compile(r"/(?!/)[\w./?=&%-]{0,500}", re.ASCII)


class Login:
    def __init__(self, authenticator: Authenticator, sessions: Sessions, throttle: Throttle) -> None:
        self._authenticator = authenticator
        self._sessions = sessions
        self._throttle = throttle
        self._hashing = asyncio.Lock()  # each hash takes megabytes
        self.router = APIRouter(include_in_schema=False, dependencies=[NO_ROLE_NEEDED])
        self.router.get("/login")(self._by_link)
        self.router.post("/login")(self._by_form)
        self.router.post("/logout")(self._log_out)

    async def _by_link(self, request: Request) -> Response:
        form = Form({"next": request.query_params.get("next")})
        if (token := request.query_params.get("token")) is None:
            return self._page(request, form, 200)
        if principal := await self._authenticator.by_token(token):
            return await self._let_in(request, form, principal)
        form.reject(WHOLE_FORM, _("This link is not valid any more. Log in here, or ask for a new link."))
        return self._page(request, form, 401)

    async def _by_form(self, request: Request) -> Response:
        form = await Form.read(request)
        secret = form.values.pop("password", "")
        if _is_from_another_site(request):
            form.reject(WHOLE_FORM, _("This page is out of date. Reload it and try again."))
            return self._page(request, form, 403)
        client, name = request.client.host if request.client else "", form.values.get("name", "").strip()
        if (ticket := await self._throttle.admit(client, name)) is None:
            form.reject(WHOLE_FORM, _("Too many tries. Wait a minute, then try again."))
            return self._page(request, form, 429)
        principal = await self._authenticator.by_token(secret.strip())
        if principal is None:
            async with self._hashing:
                principal = await self._authenticator.by_password(name, secret)
        if principal is None:
            form.reject("password", _("That is not right. Please try again."))
            return self._page(request, form, 401)
        await self._throttle.forgive(ticket)
        return await self._let_in(request, form, principal)

    async def _log_out(self, request: Request) -> Response:
        await self._sessions.close(request.cookies.get(self._sessions.cookie_name, ""))
        response = redirect("/login")
        response.delete_cookie(self._sessions.cookie_name)
        return response

    def _page(self, request: Request, form: Form, status_code: int) -> Response:
        template = getattr(request.app.state, "login_template", "login.html")
        return render(request, template, status_code, form=form, asks_name=self._authenticator.asks_name)

    async def _let_in(self, request: Request, form: Form, principal: Principal) -> Response:
        target = form.values.get("next", "")
        response = redirect(target if _OWN_PATH.fullmatch(target) and target != "/" else principal.home)
        known = request.state.principal == principal and request.state.csrf_token
        if not known:  # a new session would outdate the forms in other tabs
            response.set_cookie(
                self._sessions.cookie_name,
                await self._sessions.open(principal),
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
