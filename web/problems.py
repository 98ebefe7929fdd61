"""Every refusal names its cause: `{"detail": TEXT}` under /api, and a page elsewhere."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic_core import InitErrorDetails, PydanticCustomError, ValidationError
from starlette.exceptions import HTTPException

from clscore.errors import Failure, InputError
from clscore.validation import explain
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect, render


def is_api(request: Request) -> bool:
    return f"{request.scope['path']}/".startswith(request.app.state.api_prefixes)


def problem(request: Request, status_code: int, cause: str) -> Response:
    cause = cause.encode(errors="replace").decode()
    if is_api(request):
        return JSONResponse({"detail": cause}, status_code)
    return render(request, "problem.html", status_code, cause=cause)


def explain_problems(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        # A home screen's icon opens "/", whoever is logged in.
        principal = request.state.principal
        is_browser_at_start = request.scope["path"] == "/" and request.state.csrf_token
        if error.status_code == 403 and is_browser_at_start and principal.home != "/":
            return redirect(principal.home)
        cause = _("There is nothing at this address.") if error.detail == "Not Found" else str(error.detail)
        response = problem(request, error.status_code, cause)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        return problem(request, 422, "; ".join(explain(_as_pydantic(error))))

    @app.exception_handler(Failure)
    async def failed(request: Request, error: Failure) -> Response:
        return problem(request, 422 if isinstance(error, InputError) else 503, str(error))


def _as_pydantic(error: RequestValidationError) -> ValidationError:
    findings = [
        InitErrorDetails(
            type=PydanticCustomError(finding["type"], finding["msg"], finding.get("ctx")),
            # The first step of a place only says body, path or query.
            loc=finding["loc"][1:] or finding["loc"],
            input=finding.get("input"),
        )
        for finding in error.errors()
    ]
    return ValidationError.from_exception_data("request", findings)
