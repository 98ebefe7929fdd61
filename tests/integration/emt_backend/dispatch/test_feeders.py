"""A feeder's limit, shared among its sites."""

import random
from dataclasses import replace

import pytest
from sqlalchemy import select

from emt_backend.commands.orders.base import decoded
from emt_backend.commands.tables import commands, deliveries
from emt_backend.dispatch.feeder_limits import share
from emt_backend.dispatch.pooling.feeder import FeederSite, next_shares
from tests.rigs.access import bearer
from tests.rigs.dispatch import (
    Group,
    backend,  # noqa: F401
)


def put(group, limit_w, headers=None, **fields):
    path = f"/api/v1/feeder-limits/{group.name}"
    return group.backend.http.put(path, json={"limit_w": limit_w} | fields, headers=headers)


def holding(backend, box_id):
    query = select(commands.c.kind, commands.c.payload).join(deliveries)
    with backend.work() as work:
        rows = work.connection.execute(query.where(deliveries.c.box_id == box_id, deliveries.c.is_open))
        return [decoded(*row) for row in rows]


def shares(group, now=None):
    with group.backend.work(now) as work:
        share(work, group.name)
    return [[each.level.limit_w for each in holding(group.backend, box_id)] for box_id in group.boxes]


def confirm(backend, box_id):
    [command] = holding(backend, box_id)
    backend.hear(box_id, "receipts/command", command_id=command.id, outcome="applied", step=1)


@pytest.mark.both_databases
def test_room_moves_to_the_site_that_needs_it_once_the_other_has_confirmed(backend):
    group = Group(backend, 1, 1, minimum_w=4200)
    put(group, 14_000).raise_for_status()
    assert shares(group) == [[7000], [7000]]
    for box_id in group.boxes:
        confirm(backend, box_id)
    group.report(group.boxes[0], power_w=0)
    assert shares(group) == shares(group) == [[4200], [7000]]
    confirm(backend, group.boxes[0])
    assert shares(group) == [[4200], [9800]]

    backend.enrol(group.boxes[0], minimum_w=4200)
    assert shares(group) == [[], [14_000]]
    backend.http.delete(f"/api/v1/feeder-limits/{group.name}").raise_for_status()
    assert shares(group) == [[], []]
    actions = [entry["action"] for entry in backend.get("audit") if entry["subject"] == group.name]
    assert actions == ["feeder-limit.lift", "feeder-limit.set"]


def test_a_limit_below_the_minimums_or_beyond_ones_groups_is_refused(backend):
    group = Group(backend, 1, 1, minimum_w=7560)
    backend.enrol(group.boxes[0], feeder=group.name, groups=["half"])
    refused = put(group, 11_000)
    assert (refused.status_code, "11760 W" in refused.text) == (422, True)
    assert put(group, 20_000, until=group.at(-180).isoformat()).status_code == 422
    assert put(group, 20_000, bearer(backend.token("grid-operator", "half"))).status_code == 404
    assert put(group, 20_000, bearer(backend.token("market-party"))).status_code == 403
    by_hand = {"kind": "feeder-share", "boxes": group.boxes, "limit_w": 9000}
    assert backend.http.post("/api/v1/commands", json=by_hand).status_code == 422
    assert shares(group) == [[], []]
    assert put(group, 11_760, bearer(backend.token("grid-operator", group.name))).status_code == 204
    assert shares(group) == [[4200], [7560]]


def test_shares_carry_the_limits_end_and_return_if_revoked(backend):
    group = Group(backend, 1)
    for minutes in 0, 60:
        put(group, 9000, until=group.at(minutes).isoformat()).raise_for_status()
        [command] = holding(backend, group.boxes[0])
        assert command.until == group.at(minutes)
    backend.http.post("/api/v1/commands", json={"kind": "revoke", "revokes": command.id}).raise_for_status()
    assert shares(group) == [[9000]]
    shares(group, group.at(60))
    assert group.name not in [limit["feeder"] for limit in backend.get("feeder-limits")]


def test_what_sites_may_hold_stays_within_the_limit_and_above_each_minimum():
    for seed in range(100):
        chance = random.Random(seed)
        sites = {str(n): FeederSite(chance.choice([4200, 7560, 13_020])) for n in range(chance.randint(1, 8))}
        limit_w = sum(site.minimum_w for site in sites.values()) + chance.choice([0, 3000, 40_000])
        for _ in range(30):
            for name, site in sites.items():
                site = replace(site, drawn_w=chance.choice([None, 0, 3000, site.share_w or 22_000]))
                if site.share_w is not None and site.drawn_w is not None and chance.random() < 0.5:
                    site = replace(site, held_w=site.share_w)
                sites[name] = replace(site, share_w=None) if chance.random() < 0.1 else site
            for name, watts in next_shares(limit_w, sites).items():
                sites[name] = replace(sites[name], share_w=watts, held_w=max(watts, sites[name].held_w or 0))
            assert all(site.share_w >= site.minimum_w for site in sites.values()), seed
            assert sum(site.held_w for site in sites.values()) <= limit_w, seed
