"""Whatever happens, the setpoints keep to the winning limit and the fuse.

The winner is worked out here a second time, from the table in docs/grid.md.
"""

import math
import tempfile
from datetime import timedelta
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from tests.rigs.grid import W_PER_A, GridBox

FUSE_A = 25
NAMES = ("a", "b", "c")
RANKS = ["green", "reserve", "wiper", "direct", "yellow", "red", "emergency"]
SILENCE = timedelta(minutes=2)
watts = st.sampled_from([0, 3000, 4200, 7560, 11_000, 20_000])
lengths = st.sampled_from([1, 3, 20])


class Site(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.box = GridBox(Path(self.folder.name), NAMES, FUSE_A, minimum_w=10_500, full_w=33_120, ramp_s=120)
        self.slots, self.waiting, self.arrived, self.cut_at = {}, [], [], None

    def teardown(self):
        self.box.database.close()
        self.folder.cleanup()

    def send(self, kind, minutes=None, **fields):
        until = minutes and self.box.now + timedelta(minutes=minutes)
        self.waiting.append(self.box.make(kind, until=until, **fields))
        if self.cut_at is None:
            self.deliver(self.waiting)

    def deliver(self, shuffled):
        for command in shuffled:
            self.box.deliver(command)
        for command in self.waiting:
            if command.kind == "revoke":
                self.slots = {key: held for key, held in self.slots.items() if held.id != command.revokes}
            else:
                self.slots[command.sender, command.kind] = command
        self.arrived, self.waiting = self.arrived + self.waiting, []

    @rule(state=st.sampled_from(["green", "yellow", "red"]), minutes=st.none() | lengths)
    def light(self, state, minutes):
        self.send(state, minutes)

    @rule(kind=st.sampled_from(["reserve", "wiper", "direct", "emergency"]), w=watts, minutes=lengths)
    def grid_command(self, kind, w, minutes):
        self.send(kind, minutes if kind in ("wiper", "emergency") else None, limit_w=w)

    @rule(kind=st.sampled_from(["wiper", "direct"]), sender=st.sampled_from("xy"), w=st.none() | watts)
    def market_command(self, kind, sender, w):
        self.send(kind, 3 if kind == "wiper" else None, limit_w=w, party="market", sender=sender)

    @rule(w=watts)
    def communication_loss(self, w):
        self.send("communication-loss", limit_w=w, seconds=SILENCE.total_seconds())

    @precondition(lambda self: self.slots)
    @rule(data=st.data())
    def revoke(self, data):
        self.send("revoke", revokes=data.draw(st.sampled_from([held.id for held in self.slots.values()])))

    @precondition(lambda self: self.arrived)
    @rule(data=st.data())
    def repeat_an_old_command(self, data):
        self.box.deliver(data.draw(st.sampled_from(self.arrived)))

    @rule(random=st.randoms(use_true_random=False))
    def cut_or_restore_the_link(self, random):
        self.cut_at = None if self.cut_at else self.box.now
        self.box.link(self.cut_at is None)
        if self.cut_at is None:
            self.deliver(random.sample(self.waiting, len(self.waiting)))

    @rule(steps=st.integers(1, 6))
    def time_passes(self, steps):
        for _ in range(steps):
            self.box.run(0.5, step_s=30)
            self.setpoints_keep_to_the_winner_and_the_fuse()

    @rule()
    def restart(self):
        self.box.restart()

    @rule(minutes=lengths)
    def power_cut(self, minutes):
        self.box.wall_error = timedelta(0)
        self.box.lose_power(minutes)
        self.box.hear_time()

    @rule(hours=st.sampled_from([-30, -1, 0, 1, 30]))
    def clock_jumps(self, hours):
        self.box.wall_error = timedelta(hours=hours)
        self.box.cycle()

    @rule(name=st.sampled_from(NAMES), fault=st.sampled_from([None, "silent", "stuck", "lying"]))
    def device_fault(self, name, fault):
        self.box.faults[name] = fault
        self.box.cycle()

    def winning_w(self):
        now, leaders, limits_w = self.box.now, {}, [math.inf]
        for (sender, kind), command in self.slots.items():
            name = getattr(command, "state", kind)
            limit_w = {"green": None, "yellow": 10_500, "red": 0}.get(name, command.level.limit_w)
            if kind == "communication-loss":
                limits_w += [limit_w] * bool(self.cut_at and now - self.cut_at >= SILENCE)
            elif command.until is None or now < command.until:
                own = RANKS.index(name), math.inf if limit_w is None else limit_w
                leaders[sender] = max(own, leaders.get(sender, own))
        return min(limits_w + [limit_w for _, limit_w in leaders.values()])

    @invariant()
    def setpoints_keep_to_the_winner_and_the_fuse(self):
        winning_w, grid, setpoints = self.winning_w(), self.box.grid, self.box.decision.chargers.values()
        for total_a in sum(each.current_a for each in setpoints), sum(each.failsafe_a for each in setpoints):
            assert total_a <= FUSE_A + 1e-6
            assert total_a * W_PER_A <= winning_w + 1e-3
        # Nor does the box limit more than it was told to.
        if grid.is_releasing:
            assert 10_500 <= grid.max_w < winning_w
        else:
            assert (math.inf if grid.max_w is None else grid.max_w) == winning_w


TestSite = Site.TestCase
TestSite.settings = settings(max_examples=20, stateful_step_count=40)
