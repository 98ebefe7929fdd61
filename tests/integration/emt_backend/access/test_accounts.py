import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import typer
from sqlalchemy import update
from typer.testing import CliRunner

from clscore.errors import InputError
from clscore.times import utc_now
from emt_backend.access.tables import login_tries, sessions, tokens
from emt_backend.cli import access
from tests.rigs.access import (
    backend,  # noqa: F401
    bearer,
    client,
    worker,
)
from tests.rigs.backend import TOKEN
from tests.rigs.postgres import stored_bytes

PASSWORD = "grüne Welle am Abend"


@pytest.fixture(scope="module")
def second(backend, pki):
    with worker(backend.config_file.parent, pki) as running:
        yield running


def put_user(backend, name, role="viewer", **fields):
    return backend.http.put(f"/api/v1/users/{name}", json={"role": role} | fields)


def log_in(worker, name, password=PASSWORD):
    with client(worker.url) as browser:
        return browser.post("/login", data={"name": name, "password": password})


def me(worker, **credentials):
    with client(worker.url, **credentials) as browser:
        answer = browser.get("/api/v1/me")
    return answer.json() if answer.is_success else answer.status_code


def change(backend, table, **values):
    with backend.work() as work:
        work.connection.execute(update(table).values(**values))


def test_a_session_holds_on_every_worker_and_follows_its_user(backend, second):
    put_user(backend, "desk", groups=["north"], password=PASSWORD).raise_for_status()
    cookies = dict(log_in(backend, " Desk ").cookies)
    assert me(second, cookies=cookies) == {"name": "desk", "role": "viewer", "groups": ["north"]}
    put_user(backend, "desk", "grid-operator")
    assert me(second, cookies=cookies) == {"name": "desk", "role": "grid-operator", "groups": ["all"]}
    put_user(backend, "desk", password="another long password")
    assert me(second, cookies=cookies) == 401

    cookies = dict(log_in(second, "desk", "another long password").cookies)
    assert me(backend, cookies=cookies)["name"] == "desk"
    backend.http.delete("/api/v1/users/desk").raise_for_status()
    assert me(second, cookies=cookies) == 401


def test_logging_out_and_time_end_a_session_everywhere(backend, second):
    first, other = (dict(log_in(backend, "", TOKEN).cookies) for _ in range(2))
    with client(second.url, cookies=first) as browser:
        browser.post(
            "/logout", data={"csrf": re.search(r'name="csrf" value="(\w+)"', browser.get("/account").text)[1]}
        )
    assert (me(backend, cookies=first), me(backend, cookies=other)["role"]) == (401, "administrator")
    change(backend, sessions, until=utc_now())
    assert me(backend, cookies=other) == 401


def test_workers_count_guesses_together_and_lock_out_nobody_else(backend, second):
    put_user(backend, "guessed", password=PASSWORD), put_user(backend, "bystander", password=PASSWORD)
    with ThreadPoolExecutor(8) as threads:
        answers = threads.map(lambda each: log_in(each, "guessed", "wrong"), [backend, second] * 4)
        assert sorted(answer.status_code for answer in answers) == [401] * 5 + [429] * 3
    assert (log_in(second, "GUESSED").status_code, log_in(second, "bystander").status_code) == (429, 303)
    change(backend, login_tries, at=utc_now() - timedelta(seconds=61))
    assert log_in(second, "guessed").status_code == 303


def test_a_token_ends_when_revoked_or_expired_with_its_sessions(backend, second):
    def create(name):
        return backend.http.post("/api/v1/tokens", json={"name": name, "role": "market-party"})

    revoked, expiring = create("trading").json()["token"], create("trial").json()["token"]
    assert create("trading").status_code == 422
    cookies = dict(log_in(backend, "", revoked).cookies)
    assert (
        me(second, cookies=cookies)["name"] == me(second, headers=bearer(revoked))["name"] == "token:trading"
    )
    backend.http.delete("/api/v1/tokens/trading").raise_for_status()
    create("trading")
    assert (me(second, cookies=cookies), me(second, headers=bearer(revoked))) == (401, 401)
    assert me(second, headers=bearer(expiring))["role"] == "market-party"
    change(backend, tokens, until=utc_now())
    assert me(second, headers=bearer(expiring)) == 401


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("new", {}, "needs a password"),
        ("new", {"password": "too short"}, "password"),
        ("new", {"password": PASSWORD, "groups": []}, "groups"),
        ("new", {"password": PASSWORD, "role": "administrator", "groups": ["north"]}, "cannot be limited"),
        ("administrator", {"password": PASSWORD}, "is kept"),
        ("token:trading", {"password": PASSWORD}, "name"),
    ],
)
def test_a_bad_user_is_refused_with_the_cause(backend, name, fields, cause):
    answer = put_user(backend, name, **fields)
    assert (answer.status_code, cause in answer.text, "too short" in answer.text) == (422, True, False)


def test_the_audit_log_names_who_did_what_and_the_database_holds_no_secret(backend):
    token = backend.token("administrator")
    secret = backend.http.put("/api/v1/boxes/b1", json={"gateway_id": "G"}, headers=bearer(token)).json()[
        "secret"
    ]
    put_user(backend, "clumsy", password=PASSWORD)
    log_in(backend, "clumsy", "wrong"), log_in(backend, "my-password-in-the-wrong-field", "")
    newest = backend.get("audit", limit=4)
    assert [(entry["actor"], entry["action"], entry["subject"]) for entry in newest] == [
        ("(unknown)", "login.refused", ""),
        ("clumsy", "login.refused", ""),
        ("administrator", "user.add", "clumsy"),
        (me(backend, headers=bearer(token))["name"], "box.enrol", "b1"),
    ]
    assert backend.get("audit", search="CLUMSY", before=newest[1]["id"]) == [newest[2]]
    assert backend.get("audit", search="%") == []
    stored = stored_bytes(backend.fleet.config.database_url())
    assert b"clumsy" in stored
    assert [each for each in (token, secret, PASSWORD, "my-password") if each.encode() in stored] == []


def test_commands_manage_users_and_tokens_of_the_running_backend(backend):
    app = typer.Typer()
    access.register(app)

    def run(line, given=""):
        arguments = [*line.split(), "--config", str(backend.config_file)]
        return CliRunner().invoke(app, arguments, given, catch_exceptions=False).stdout

    run("user add night --role viewer", "the first password\n")
    run("user password night", f"{PASSWORD}\r\n"), run("user change night --role grid-operator")
    assert me(backend, cookies=dict(log_in(backend, "night").cookies))["role"] == "grid-operator"
    token = run("token add scada --role viewer --group north --days 30").strip()
    assert me(backend, headers=bearer(token))["groups"] == ["north"]
    assert ('"night"' in run("user list"), '"scada"' in run("token list")) == (True, True)
    run("user remove night"), run("token revoke scada")
    assert (me(backend, headers=bearer(token)), '"night"' in run("user list")) == (401, False)
    assert json.loads(run("audit --limit 1"))["action"] == "token.revoke"
    for line, cause in ("token revoke scada", "no token scada"), ("token add x --role boss", "role"):
        with pytest.raises(InputError, match=cause):
            run(line)
