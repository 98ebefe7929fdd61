"""Every route with every role. The routes are discovered, so a new one is covered at once."""

import re

import pytest
from fastapi.routing import APIRoute, iter_route_contexts

from clscore.times import quarter_start, utc_now
from emt_backend.access.callers import Role
from emt_backend.alerts.raising import AlertKind, raise_alert
from steuerbox.pages.app import create_app as create_box_app
from steuerbox_web.auth import Principal, SingleUser, declared_roles
from steuerbox_web.settings import WebSettings
from tests.rigs.access import (
    INSTALLER_TOKEN,
    backend,  # noqa: F401
    bearer,
    box,  # noqa: F401
    client,
)
from tests.rigs.backend import TOKEN
from tests.rigs.serving import served
from tests.rigs.statuses import FixedBox

OPEN = {"/health", "/login"}
FRAME = OPEN | {"/logout", "/api-docs"}
REFUSED = "Your login may not do this."

# What the routes declare is checked against these rules, which are written down apart from them.
ONLY_ADMINISTRATORS = (
    r"/access.*|/enrol.*|/api/v1/(users|tokens|audit|enrolments).*|/boxes/\{box_id\}/(enrolment|remove)"
)
VIEWERS_MAY_POST = {"/account"}
FOREIGN = "foreign-box", "FOREIGNGATEWAY", "foreign-area"


def routes_of(app):
    """Method, path and roles. Those that delete come last, so that the others find something."""
    found = [
        (method, route.path_format, declared_roles(route.original_route))
        for route in iter_route_contexts(app.routes)
        if isinstance(route.original_route, APIRoute)
        for method in route.methods
    ]
    return sorted(found, key=lambda route: route[0] == "DELETE" or route[1].endswith("/remove"))


def filled(path, **values):
    return re.sub(r"\{(\w+)\}", lambda name: values.get(name[1], "unknown"), path)


@pytest.fixture
def box_app(tmp_path):
    return create_box_app(FixedBox({}), WebSettings(token=TOKEN), tmp_path)


def test_only_the_frame_is_without_roles(backend, box_app):
    for app in backend.app, box_app:
        assert [path for _, path, roles in routes_of(app) if not roles and path not in FRAME] == []
        unguarded = {
            each.path
            for each in iter_route_contexts(app.routes)
            if not isinstance(each.original_route, APIRoute)
        }
        assert unguarded == {"/api/v1/openapi.json", "/static"}


def test_declared_roles_keep_the_rules(backend):
    for method, path, roles in routes_of(backend.app):
        if path in FRAME:
            continue
        assert {Role.ADMINISTRATOR} <= roles <= set(Role), path
        if re.fullmatch(ONLY_ADMINISTRATORS, path) or (method != "GET" and path == "/api/v1/boxes/{box_id}"):
            assert roles == {Role.ADMINISTRATOR}, path
        if method != "GET" and path not in VIEWERS_MAY_POST:
            assert Role.VIEWER not in roles, path


def test_nothing_answers_without_a_login(backend, box, box_app):
    for app, url in (backend.app, backend.url), (box_app, box.base_url):
        with client(url) as stranger:
            for method, path, _ in routes_of(app):
                answer = stranger.request(method, filled(path))
                is_sent_away = answer.headers.get("location", "").startswith("/login")
                assert path in OPEN or answer.status_code == 401 or is_sent_away, path


def walk(http, app, role, headers=None, **values):
    for method, path, roles in routes_of(app):
        if roles is not None:
            answer = http.request(method, filled(path, **values), headers=headers)
            assert answer.status_code < 500, (method, path)
            assert (answer.status_code == 403 and REFUSED in answer.text) == (role not in roles), (
                method,
                path,
            )


@pytest.mark.parametrize("role", list(Role))
def test_each_role_gets_exactly_its_routes(backend, role):
    backend.enrol("walked", groups=["walk"])
    backend.site("walked", power_w=500)
    walk(backend.http, backend.app, role, bearer(backend.token(role)), box_id="walked", group="walk")


def test_the_box_gives_each_role_exactly_its_routes(box, box_app, monkeypatch):
    walk(box, box_app, "owner", name="garage")
    walk(box, box_app, "installer", bearer(INSTALLER_TOKEN), name="garage")

    async def as_guest(_self, _token):
        return Principal("guest", "guest")

    monkeypatch.setattr(SingleUser, "by_token", as_guest)
    with served(box_app) as url, client(url, headers=bearer(TOKEN)) as guest:
        walk(guest, box_app, "guest", name="garage")


@pytest.fixture(scope="module")
def command_to_both(backend):
    box_id, gateway_id, area = FOREIGN
    backend.enrol("own-box", grid_area="own-area")
    backend.enrol(box_id, gateway_id=gateway_id, grid_area=area)
    backend.site(box_id, power_w=987_600, state="red")
    backend.plan(box_id, quarter_start(utc_now()), [987_600] * 8)
    with backend.work() as work:
        raise_alert(work, AlertKind("test", "Something."), box_id)
    for boxes in [box_id], ["own-box", box_id]:
        order = {"kind": "grid-state", "state": "red", "boxes": boxes}
        answer = backend.http.post("/api/v1/commands", json=order).raise_for_status()
    return answer.json()["id"]


@pytest.mark.parametrize("role", [role for role in Role if role != Role.ADMINISTRATOR])
def test_no_route_shows_or_touches_a_box_outside_the_groups(backend, command_to_both, role):
    headers = bearer(backend.token(role, "own-area"))
    assert all(sign in backend.http.get("/boxes").text for sign in (FOREIGN[0], "987.6"))
    for method, path, roles in routes_of(backend.app):
        if role not in (roles or ()):
            continue
        if "{box_id}" in path or "{group}" in path:
            answer = backend.http.request(
                method, filled(path, box_id=FOREIGN[0], group=FOREIGN[2]), headers=headers
            )
            assert answer.status_code == 404, (method, path)
        if method == "GET":
            own = filled(path, box_id="own-box", group="own-area", command_id=command_to_both)
            text = backend.http.get(own, headers=headers).text
            assert [sign for sign in (*FOREIGN, "987.6", "987600") if sign in text] == [], path
