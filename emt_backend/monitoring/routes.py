"""Serves /health, /ready and /metrics. It runs in the service's own event loop, and so stalls with it."""

import hmac

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from emt_backend.monitoring.metrics import Metrics
from emt_backend.monitoring.probes import Parts, check_readiness


def create_monitoring_app(parts: Parts, token: str) -> Starlette:
    metrics = Metrics(parts)

    async def health(_request: Request) -> Response:
        return JSONResponse({"ok": True})

    async def ready(_request: Request) -> Response:
        checks = await check_readiness(parts)
        is_ready = all(checks.values())
        return JSONResponse({"ok": is_ready, "checks": checks}, 200 if is_ready else 503)

    async def scrape(request: Request) -> Response:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode(), token.encode()):
            refusal = {"detail": "Give monitoring.token as a bearer token."}
            return JSONResponse(refusal, 401, {"WWW-Authenticate": "Bearer"})
        return Response(await metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return Starlette(routes=[Route("/health", health), Route("/ready", ready), Route("/metrics", scrape)])
