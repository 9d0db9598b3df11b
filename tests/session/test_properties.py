"""Any order of events, held against what a person watching the robot and the buttons could tell."""

import math

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from rtbci.control.dose import Dose
from rtbci.control.limits import Ceilings, Limits
from rtbci.session import events
from rtbci.stream.signals import MODALITIES, REST, STEP_S
from tests.support.joint import ENDS, SIGN, JointBench, assist
from tests.support.scripted import CLASSES, RATE_HZ, Bench, moved

KINDS = st.sampled_from(MODALITIES)
LONGEST_S, CEILING = 1.0, 0.8


class Session(RuleBasedStateMachine):
    @initialize(start=st.sampled_from(["cold", "connected", "moving", "moving"]), arm=st.booleans())
    def begin(self, start, arm):
        limits, ceilings = Limits(longest_movement_s=LONGEST_S), Ceilings(top_speed=CEILING)
        self.bench = Bench(arm=arm and start != "moving", limits=limits, ceilings=ceilings)
        self.moved_s = self.rested_s = 0.0  # since the last real rest, and towards the next
        self.allowed = arm  # whether someone has asked for `armed`, with no reason since to withdraw it
        self.rested = False
        self.robot_ready = True
        self.checked = 0
        self.bench.give(events.LinkChange(name="robot", ready=True))
        if start == "connected":
            self.bench.connect()
        if start == "moving":
            self.bench.moving()
            self.allowed = True

    @rule()
    def connect(self):
        if not self.bench.engine.streams:
            self.bench.connect()

    @rule(seconds=st.sampled_from([0.025, 0.125, 0.3, 1]), intent=st.sampled_from(CLASSES))
    def let_time_pass(self, seconds, intent):
        self.bench.run(seconds, intent)

    @rule(intent=st.sampled_from(CLASSES[1:]))
    def try_to_move(self, intent):
        self.bench.run(0.5, REST)
        self.bench.run(0.5, intent)

    @rule(hold=st.sampled_from([None, "sEMG: missing samples."]), intent=st.sampled_from(CLASSES))
    def keep_trying_through_an_upset(self, hold, intent):
        self.bench.run(0.75, "flexion")
        self.bench.pipeline.hold = hold
        self.bench.run(0.25, intent)
        self.bench.pipeline.hold = None
        self.bench.run(0.75, "flexion")

    @rule(alarm=st.sampled_from([None, None, "spasm", "co-contraction"]))
    def cramp(self, alarm):
        self.bench.pipeline.alarm = alarm

    @rule(effort=st.sampled_from([None, 0.1, 1.0]))
    def change_the_effort(self, effort):
        """With none, the EEG decides alone."""
        self.bench.pipeline.effort = effort

    @rule(supervised=st.booleans())
    def arm(self, supervised):
        was_armed = self.bench.state == "armed"
        if self.bench.give(events.Arm(supervised=supervised)) is None:
            assert self.robot_ready
            self.allowed, self.rested = True, self.rested and was_armed

    @rule(event=st.sampled_from([events.Stop(), events.Disarm(), events.Failure(cause="It broke.")]))
    def forbid(self, event):
        self.allowed = False
        self.bench.give(event)

    @rule(ready=st.booleans(), trouble=st.sampled_from([None, "The robot restarted."]))
    def hear_the_robot(self, ready, trouble):
        if self.bench.state == "armed" and (trouble or not ready):
            self.allowed = False
        self.robot_ready = ready
        self.bench.give(events.LinkChange(name="robot", ready=ready, trouble=trouble))

    @rule(kind=KINDS, fault=st.sampled_from(["silent", "frozen", "nan"]), mend=st.booleans())
    def break_a_device(self, kind, fault, mend):
        was_working = self.bench.state == "armed" and kind not in self.bench.faults
        self.bench.run(0.05)
        self.bench.faults[kind] = fault
        self.bench.run(0.25)
        self.check_the_new_messages()
        self.allowed &= not was_working
        if mend:
            self.bench.faults.clear()

    @rule(seconds=st.sampled_from([0.1, 0.31, 3]))
    def stall(self, seconds):
        self.allowed &= not (seconds > 0.3 and self.bench.state == "armed")
        self.bench.t += seconds
        self.bench.send(round(seconds * RATE_HZ))

    @rule()
    def fall_behind_little_by_little(self):
        for _ in range(8):
            self.bench.lag_s += 0.05
            self.bench.run(0.125)

    @rule(lag_s=st.sampled_from([0, 0, 0.1, 0.4, -0.4]), hold=st.sampled_from([None, None, "EEG: blink."]))
    def disturb(self, lag_s, hold):
        self.bench.lag_s, self.bench.pipeline.hold = lag_s, hold

    @rule(
        event=st.sampled_from(
            [events.Heartbeat(), events.Tick(), events.Undo(), events.Passive(confirmed=True)]
        )
        | st.builds(
            events.Prescribe,
            keep_count=st.booleans(),
            dose=st.sampled_from([None, Dose(repetitions=1, sets=2, break_s=1)]),
        )
        | st.builds(events.Cue, label=st.sampled_from(CLASSES), duration=st.floats(0.1, 2))
        | st.builds(events.Set, limits=st.fixed_dictionaries({"top_speed": st.floats(-1, 2)}))
    )
    def do_something_else(self, event):
        self.bench.give(event)

    @invariant()
    def check_the_new_messages(self):
        for seq, step in enumerate(self.bench.steps[self.checked :], self.checked):
            command, decision = step.command, step.decision
            assert command.seq == seq
            assert command.intent in CLASSES
            assert math.isclose(sum(command.p.values()), 1)
            assert command.state != "armed" or self.allowed
            assert command.state not in ("fault", "stopped") or command.cause
            assert (command.command == REST) == (command.speed == 0)
            if command.command != REST:
                assert command.state == "armed"
                assert self.rested
                assert abs(step.sent - command.t) <= 0.25
                assert not (decision.hold or step.alarm)
                assert not (decision.muscles and decision.muscles.spasm)
                assert command.speed <= self.bench.engine.settings.limits.top_speed <= CEILING
                self.moved_s += STEP_S
                assert self.moved_s <= LONGEST_S
            resting = decision is not None and decision.intent == REST and not decision.hold
            self.rested_s = 0.0 if command.moves or step.hold else self.rested_s + STEP_S * resting
            self.moved_s *= self.rested_s < 0.5
            self.rested = command.state == "armed" and (self.rested or resting)
        self.checked = len(self.bench.steps)


def test_no_sequence_of_events_commands_movement_outside_armed():
    Session.TestCase.settings = settings(max_examples=200, stateful_step_count=25)
    Session.TestCase().runTest()


class RangedSession(RuleBasedStateMachine):
    """The same with a range, in both modes, and with the way back."""

    @initialize(
        mode=st.sampled_from(["follow", "complete"]),
        start=st.sampled_from([None, 0.0, -0.4]),
        position=st.sampled_from([0.0, 0.45, -0.7]),
        travel_per_s=st.sampled_from([0.3, 0.9]),
    )
    def begin(self, mode, start, position, travel_per_s):
        self.limits = Limits(top_speed=0.6, acceleration_per_s=2, longest_movement_s=3, reversal_pause_s=0.75)
        self.bench = JointBench(
            position, travel_per_s, assist=assist(mode=mode, start=start), limits=self.limits
        ).armed()
        self.mode, self.start, self.lowest = mode, start, min(position, -0.45)
        self.checked, self.allowed, self.run_s, self.last_moved = 1, True, 0.0, (REST, -math.inf)

    @rule(seconds=st.sampled_from([0.125, 0.5, 1.5, 4]), intent=st.sampled_from([REST, *CLASSES]))
    def let_time_pass(self, seconds, intent):
        self.bench.run(seconds, intent)

    @rule(label=st.sampled_from(CLASSES[1:]), then_s=st.sampled_from([0.25, 2, 4]))
    def answer_a_cue(self, label, then_s):
        self.bench.cued(label, attempt_s=1)
        self.bench.run(then_s)

    @rule(upset=st.sampled_from([{"alarm": "spasm"}, {"hold": "EEG: blink."}, {"effort": None}]))
    def upset(self, upset):
        vars(self.bench.pipeline).update(upset)
        self.bench.run(0.5)
        vars(self.bench.pipeline).update(alarm=None, hold=None, effort=1.0)

    @rule(reports=st.sampled_from([False, "no position"]))
    def lose_the_position(self, reports):
        self.bench.reports = reports
        self.bench.run(0.5)
        assert not moved(self.bench.run(1))
        self.bench.reports = True

    @rule(event=st.sampled_from([events.Stop(), events.Disarm(), events.Arm(), events.Arm()]))
    def press(self, event):
        if self.bench.give(event) is None:
            self.allowed = isinstance(event, events.Arm)

    @invariant()
    def check_the_new_messages(self):
        steps, track = self.bench.steps, self.bench.track
        for n in range(self.checked, len(steps)):
            command, before, decision = steps[n].command, steps[n - 1].command, steps[n].decision
            assert self.lowest - 0.001 <= track[n] <= 0.55
            assert (command.phase is None) == (command.target is None) == (not command.moves)
            self.run_s = self.run_s + STEP_S if command.moves else 0.0
            if not command.moves:
                continue
            assert self.allowed and command.state == "armed" and self.run_s <= self.limits.longest_movement_s
            assert not (decision.hold or steps[n].alarm or (decision.muscles and decision.muscles.spasm))
            assert command.speed <= min(self.limits.top_speed, before.speed + 2 * STEP_S + 1e-9)
            assert command.command == self.last_moved[0] or steps[n].sent - self.last_moved[1] >= 0.75
            self.last_moved = command.command, steps[n].sent
            if decision.muscles:
                assert decision.intent in (REST, command.command)
            if command.phase == "return":
                assert command.target == self.start and command.speed <= 0.3
                assert SIGN[command.command] * (self.start - track[n]) > -0.02
            else:
                assert (command.phase, command.target) == (self.mode, ENDS[command.command])
        self.checked = len(steps)


def test_no_sequence_of_events_leaves_the_range_or_guides_against_a_guard():
    RangedSession.TestCase.settings = settings(max_examples=60, stateful_step_count=15)
    RangedSession.TestCase().runTest()
