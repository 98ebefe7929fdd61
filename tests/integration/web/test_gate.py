import asyncio
import re
import signal
import socket

import httpx
import pytest
from fastapi import Request
from pydantic import BaseModel, ConfigDict

from clscore.address import Address
from clscore.errors import Failure
from steuerbox_web.app import create_web_app
from steuerbox_web.auth import MemoryThrottle, SingleUser, require_role
from steuerbox_web.pages import render
from steuerbox_web.passwords import hash_password
from steuerbox_web.server import serve
from steuerbox_web.settings import WebSettings

TOKEN = "a-token-for-the-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


class Order(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    amount: float


def make_app(state_dir, **settings):
    user = SingleUser(WebSettings(**{"token": TOKEN, **settings}), state_dir, "owner")
    app = create_web_app("test", "Test", user, state_dir)

    @app.get("/", dependencies=[require_role("owner")])
    async def home(request: Request):
        return render(request, "problem.html", cause="home")

    @app.post("/api/v1/orders", dependencies=[require_role("owner")])
    async def order(order: Order):
        return order

    @app.get("/installer", dependencies=[require_role("installer")])
    async def installer():
        return {}

    @app.get("/forgotten")
    async def forgotten():
        return {}

    return app


def client_of(app, **options):
    return httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1", **options)


@pytest.fixture
def client(tmp_path):
    return client_of(make_app(tmp_path))


async def log_in(client):
    page = await client.get(f"/login?token={TOKEN}", follow_redirects=True)
    return re.search(r'name="csrf" value="(\w+)"', page.text)[1]


@pytest.mark.parametrize("header", [b"", b"Bearer", b"Bearer wrong", b"Bearer \xfc", b"Basic abc"])
async def test_the_api_asks_for_a_token_before_anything_else(client, header):
    for path in ("/api/v1/orders", "/api/v1/unknown", "/api/v1/openapi.json"):
        answer = await client.post(path, content=b"{", headers={"Authorization": header} if header else {})
        assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")


async def test_only_health_login_and_static_files_are_open(client):
    for path in ("/health", "/login", "/static/kit.css"):
        answer = await client.get(path)
        assert answer.status_code == 200
        assert "default-src 'self'" in answer.headers["content-security-policy"]
    assert (await client.get("/installer")).headers["location"] == "/login?next=%2Finstaller"
    assert (await client.get("/static/%2e%2e/settings.py")).status_code == 404
    assert (await client.get("/docs", headers=BEARER)).status_code == 404
    assert (await client.get("/installer", headers=BEARER)).status_code == 403


async def test_a_route_that_names_no_roles_is_closed_to_all(client):
    answer = await client.get("/forgotten", headers=BEARER)
    assert (answer.status_code, "declares no roles" in answer.text) == (403, True)


async def test_a_session_needs_its_csrf_token_to_change_anything(client):
    csrf = await log_in(client)
    for headers, status in [({}, 403), ({"X-CSRF-Token": "0" * 64}, 403), ({"X-CSRF-Token": csrf}, 200)]:
        assert (
            await client.post("/api/v1/orders", json={"amount": 1}, headers=headers)
        ).status_code == status


async def test_a_session_survives_a_restart_but_neither_logout_nor_a_new_token(client, tmp_path):
    csrf = await log_in(client)
    cookies = dict(client.cookies)

    async def status_after_restart(**settings):
        return (await client_of(make_app(tmp_path, **settings), cookies=cookies).get("/")).status_code

    assert await status_after_restart() == 200
    assert await status_after_restart(token="another-token-altogether") == 303
    await client.post("/logout", data={"csrf": csrf})
    assert await status_after_restart() == 303


async def test_apps_on_one_host_keep_their_cookies_apart(tmp_path):
    first, second = client_of(make_app(tmp_path / "a")), client_of(make_app(tmp_path / "b"))
    await log_in(first), await log_in(second)
    assert set(first.cookies).isdisjoint(second.cookies)


async def test_login_works_with_a_broken_or_unwritable_session_file(tmp_path):
    (tmp_path / "web-sessions.json").mkdir()
    assert await log_in(client_of(make_app(tmp_path)))


@pytest.mark.parametrize(
    ("target", "expected"), [("/a/b", "/a/b"), ("//a.invalid", "/"), ("/\\a.invalid", "/"), ("http://a", "/")]
)
async def test_login_leads_only_to_our_own_pages(client, target, expected):
    answer = await client.get("/login", params={"token": TOKEN, "next": target})
    assert answer.headers["location"] == expected


async def test_the_form_takes_the_password_or_the_token(tmp_path):
    client = client_of(make_app(tmp_path, password_hash=hash_password("grüne Welle")))
    for secret, status in [("rote Welle", 401), ("gru\u0308ne Welle", 303), (f" {TOKEN} ", 303)]:
        assert (await client.post("/login", data={"password": secret})).status_code == status
    foreign = await client.post("/login", data={"password": TOKEN}, headers={"Origin": "http://a.invalid"})
    assert foreign.status_code == 403


async def test_guesses_are_throttled(client):
    answers = await asyncio.gather(*(client.post("/login", data={"password": "guess"}) for _ in range(7)))
    assert sorted(answer.status_code for answer in answers) == [401] * 5 + [429] * 2


async def test_the_throttle_bounds_all_clients_together_and_opens_again():
    now_s = 0
    throttle = MemoryThrottle(lambda: now_s)
    tickets = [await throttle.admit(f"client {number}", "") for number in range(100)]
    assert len(set(tickets) - {None}) == 30
    now_s = 59
    assert await throttle.admit("late", "") is None
    now_s = 60
    assert await throttle.admit("late", "")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"amount": NaN}', "not valid JSON"),
        (b'{"amount": 1e999}', "amount: must be a finite number"),
        (b'{"amount": "\xff"}', "not valid JSON"),
        (b'{"\\ud800": 1}', "not valid JSON"),
        (b"[" * 100_000, "recursion limit"),
        (b'{"amount": ' + b"9" * 5000 + b"}", "out of range"),
        (b'{"amount": 1, "colour": 2}', "colour: is not a known key"),
        (b"{}", "amount: is missing"),
        (b"", "body: is missing"),
    ],
    ids=range(9),
)
async def test_bad_json_gets_its_cause(client, body, cause):
    answer = await client.post("/api/v1/orders", content=body, headers=BEARER)
    assert answer.status_code == 422
    assert cause in answer.json()["detail"]


async def test_a_large_body_is_refused_with_or_without_a_length(client):
    async def endless():
        while True:
            yield b" " * 65536

    for content in (b" " * 300_000, endless()):
        assert (await client.post("/api/v1/orders", content=content, headers=BEARER)).status_code == 413


async def test_the_language_follows_the_browser_until_it_is_switched(client):
    german = {"Accept-Language": "fr, en;q=0.5, de-AT;q=0.8"}
    assert "Anmelden" in (await client.get("/login", headers=german)).text
    await client.get("/login?lang=en")
    assert "Anmelden" not in (await client.get("/login", headers=german)).text


def test_a_token_is_made_once_and_kept_private(tmp_path):
    assert WebSettings().resolve_token(tmp_path) == WebSettings().resolve_token(tmp_path)
    assert (tmp_path / "web-token").stat().st_mode & 0o077 == 0


async def test_serving_leaves_signals_alone_and_ends_on_cancel(tmp_path):
    handler, ready = signal.getsignal(signal.SIGTERM), asyncio.Future()
    serving = asyncio.create_task(serve(make_app(tmp_path), Address("127.0.0.1", 0), ready.set_result))
    address = await ready
    async with httpx.AsyncClient(trust_env=False) as client:
        assert (await client.get(f"http://{address}/static/kit.css")).headers["content-encoding"] == "gzip"
        assert signal.getsignal(signal.SIGTERM) == handler
        with pytest.raises(Failure, match=f"{address}: Address already in use"):
            await serve(make_app(tmp_path), address)
        serving.cancel()
        with pytest.raises(asyncio.CancelledError):
            await serving
    socket.create_server((address.host, address.port)).close()
