"""Around every answer: the reader's language, and the headers that tell a browser what to allow."""

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from steuerbox_web.i18n import LANGUAGES, language, preferred_language

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_YEAR_S = 365 * 24 * 3600


class Envelope:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        request = Request(scope)
        request.state.principal, request.state.csrf_token = None, ""
        switched = request.query_params.get("lang")
        accepted = preferred_language(request.headers.get("accept-language", ""))
        chosen = next(code for code in (switched, request.cookies.get("lang"), accepted) if code in LANGUAGES)
        is_versioned = scope["path"].startswith("/static/") and "v" in request.query_params

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", f"max-age={_YEAR_S}" if is_versioned else "no-store")
                if chosen == switched:
                    headers.append("Set-Cookie", f"lang={chosen}; Max-Age={_YEAR_S}; Path=/; SameSite=Lax")
            await send(message)

        previous = language.set(chosen)
        try:
            await self._app(scope, receive, send_with_headers)
        finally:
            language.reset(previous)
