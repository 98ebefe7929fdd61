"""Rendering templates inside the common frame."""

import zlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from steuerbox_web.causes import cause
from steuerbox_web.formats import FILTERS
from steuerbox_web.i18n import LANGUAGES, language, translations

TEMPLATE_DIR = Path(__file__).parent / "templates"
STATIC_DIR = Path(__file__).parent / "static"


@dataclass(frozen=True)
class NavEntry:
    label: str
    """Marked with `N_`."""
    href: str
    icon: str = "list"
    """A name from templates/icons.html."""
    order: int = 50
    roles: tuple[str, ...] | None = None
    """Who sees the entry; None is everyone. The routes themselves need `require_role`."""
    group: str | None = None
    """A heading, marked with `N_`, for this entry and those after it."""
    is_main: bool = False
    """Keeps its tab on a phone when the others move under "More". Four of them fit."""
    also: tuple[str, ...] = ()
    """Addresses that belong to the entry without lying below `href`."""


@cache
def static_url(name: str) -> str:
    """The address changes with the content, so browsers may keep the file for good."""
    return f"/static/{name}?v={zlib.crc32((STATIC_DIR / name).read_bytes()):x}"


@cache
def environment() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(TEMPLATE_DIR),
        autoescape=True,
        undefined=StrictUndefined,
        extensions=["jinja2.ext.i18n"],
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.install_gettext_callables(  # type: ignore[attr-defined]
        gettext=lambda text: translations().gettext(text),
        ngettext=lambda *forms: translations().ngettext(*forms),
        pgettext=lambda context, text: translations().pgettext(context, text),
        newstyle=True,
    )
    templates.filters.update(FILTERS, cause=cause)
    templates.globals.update(static=static_url, languages=LANGUAGES)
    return templates


def _entries_for(role: str, entries: list[NavEntry]) -> list[NavEntry]:
    shown, group = [], None
    for entry in sorted(entries, key=lambda entry: entry.order):
        group = entry.group or group
        if entry.roles is None or role in entry.roles:
            shown.append(replace(entry, group=group))
    return shown


def render(request: Request, template: str, /, status_code: int = 200, **values: object) -> HTMLResponse:
    principal = request.state.principal
    navigation = _entries_for(principal.role, request.app.state.navigation) if principal else []
    path = f"{request.scope['path']}/"
    above = [entry for entry in navigation if path.startswith(f"{entry.href}/") or path[:-1] in entry.also]
    frame = {
        "request": request,
        "app_title": request.app.title,
        "stylesheets": request.app.state.stylesheets,
        "manifest": request.app.state.manifest,
        "language": language.get(),
        "principal": principal,
        "csrf_token": request.state.csrf_token,
        "navigation": navigation,
        "current_entry": max(above, key=lambda entry: len(entry.href), default=None),
    }
    return HTMLResponse(environment().get_template(template).render(frame | values), status_code)


def redirect(path: str) -> RedirectResponse:
    """After a form was accepted, so that reloading does not send it again."""
    return RedirectResponse(path, 303)
