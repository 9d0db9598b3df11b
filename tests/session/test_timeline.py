from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from rtbci.session import events
from rtbci.session.cueing import without_repetitions
from rtbci.session.log import Session
from rtbci.session.recorder import step_fields
from rtbci.session.timeline import Timeline, timeline
from rtbci_drivers.files.export_events import annotation
from tests.support.scripted import CLASSES, Bench
from tests.support.whole_session import MODELS, WholeSession

RANGE = {"mode": "complete", "start": 0.0, "ends": {"flexion": 0.3, "extension": -0.3}}


class Watched(Bench):
    """An armed bench that feeds a timeline as the loop does, and keeps what a record would."""

    def __init__(self, **terms):
        super().__init__(**terms)
        self.line, self.events, self.cues, self.fields = Timeline(), [], [], []
        self.connect().run(0.5)
        self.give(events.Arm())
        self.run(1)
        assert self.told() == ["state/disarmed", "state/armed"]

    def give(self, event):
        before = self.engine.cue
        super().give(event)
        if (cue := self.engine.cue) and cue is not before:
            self.cues.append(cue)
            self.events += self.line.cue(cue)
        for step in self.steps[len(self.fields) :]:
            self.fields.append(step_fields(step) | {"sent": step.sent})
            self.events += self.line.step(self.fields[-1])

    def play(self, *script):
        for seconds, intent in script:
            self.run(seconds, intent)

    def told(self):
        """The names of the events since this was last asked."""
        new, self._n_told = self.events[getattr(self, "_n_told", 0) :], len(self.events)
        return names(new)


def names(found):
    return [annotation(event).label.removeprefix("rtbci/").replace("label=", "") for event in found]


def test_a_flickering_attempt_is_detected_once_in_its_cue_and_the_robot_resumes():
    bench = Watched(limits={"cue_gated": True})
    bench.give(events.Cue(label="flexion", duration=6))
    bench.play((0.5, "rest"), (0.125, "flexion"), (1.5, "rest"), (1, "flexion"), (1, "rest"))
    assert bench.told() == [
        *("cue/flexion", "detection/flexion", "start/flexion", "stop/flexion"),
        *("start/resumed/flexion", "outcome/repetition/flexion", "stop/flexion"),
    ]


def test_with_no_cue_each_attempt_is_detected_once_and_a_hold_does_not_split_it():
    bench = Watched()
    bench.run(1, "flexion")
    bench.pipeline.hold = "A blink."
    bench.run(1)
    bench.pipeline.hold = None
    bench.play((1, "flexion"), (1.5, "rest"))
    first = ["detection/flexion", "start/flexion", "outcome/repetition/flexion"]
    assert bench.told() == [*first, "guard/hold", "stop/flexion", "start/resumed/flexion", "stop/flexion"]
    bench.run(1, "flexion")
    assert bench.told() == first


def test_in_a_rest_cue_a_movement_is_detected_once_and_a_later_start_resumes_nothing():
    bench = Watched()
    bench.give(events.Cue(label="rest", duration=10))
    bench.play(*[(1, "rest"), (1, "flexion")] * 2)
    assert bench.told() == ["cue/rest", "detection/flexion", "start/flexion", "stop/flexion", "start/flexion"]


def test_a_repeated_cue_is_one_event_and_one_miss():
    bench = Watched(limits={"cue_gated": True})
    for _ in range(3):
        bench.give(events.Cue(label="extension", duration=1.5))
        bench.run(1)
    bench.run(2)
    assert bench.told() == ["cue/extension", "outcome/missed/extension"]


def test_stop_interrupts_an_attempt_and_nothing_is_detected_after_it():
    bench = Watched()
    bench.run(0.375, "flexion")
    bench.give(events.Stop())
    assert (bench.events[-2].t, bench.events[-2].details) == (bench.t, {"cause": "Stop was pressed."})
    bench.play((1, "rest"), (1, "extension"))
    assert bench.told()[2:] == ["state/stopped", "stop/flexion", "outcome/interrupted/flexion"]


def test_a_spasm_holds_the_robot_at_once_and_is_named_once_it_has_lasted():
    bench = Watched()
    bench.run(1, "flexion")
    bench.told()
    bench.pipeline.alarm = "spasm"
    bench.run(1)
    assert bench.told() == ["guard/hold", "stop/flexion", "guard/spasm"]


def test_each_catch_cue_has_its_own_outcome():
    bench = Watched(limits={"cue_gated": True})
    for intent in ("rest", "flexion"):
        bench.give(events.Cue(label="flexion", duration=3, catch=True))
        bench.play((1, "rest"), (1, intent), (2, "rest"))
    outcomes = [name for name in bench.told() if name.startswith("outcome")]
    assert outcomes == ["outcome/catch-still/flexion", "outcome/catch-started/flexion"]


def test_a_missed_cue_s_movement_is_unearned_and_is_followed_by_the_way_back():
    session = WholeSession(MODELS["one movement"](), assist=RANGE, moves_after_miss=True)
    session.give(events.Cue(label="flexion", duration=2))
    session.until("return").until(None)
    line = Timeline()
    found = [e for m in session.moments for e in line.step(step_fields(m.step) | {"sent": m.step.sent})]
    assert names(found)[2:] == [
        *("outcome/missed/flexion", "start/unearned/flexion", "stop/flexion"),
        *("return-start/extension", "return-stop/extension"),
    ]


_LABELS = st.sampled_from(CLASSES)
_CUES = st.tuples(_LABELS, st.sampled_from([1, 3]), st.booleans(), st.sampled_from([0, 0.3, 0.45]))
_ACTS = st.one_of(
    _CUES,
    st.sampled_from([None, "hold", "spasm"]),
    st.sampled_from([events.Arm(), events.Disarm(), events.Stop(), events.Prescribe(dose=None)]),
)


@given(st.booleans(), st.lists(st.tuples(_ACTS, _LABELS, st.sampled_from([0.25, 0.75, 1.5])), max_size=12))
def test_any_session_s_events_add_up_and_do_not_depend_on_how_late_the_cues_came(gated, script):
    bench = Watched(limits={"cue_gated": gated})
    for act, intent, seconds in script:
        bench.pipeline.hold, bench.pipeline.alarm = (act if act == own else None for own in ("hold", "spasm"))
        if isinstance(act, tuple):
            label, duration, catch, age_s = act
            stamp = max([bench.t - age_s, *(cue.onset + 0.1 for cue in bench.cues)])
            bench.give(events.Cue(label=label, duration=duration, catch=catch, stamp=stamp))
        elif act not in (None, "hold", "spasm"):
            bench.give(act)
        bench.run(seconds, intent)
    bench.give(events.Shutdown())

    recorded = timeline(Session("a", "", CLASSES, bench.fields, without_repetitions(bench.cues), [], []))
    assert Counter(zip([e.t for e in recorded], names(recorded), strict=True)) == Counter(
        zip([e.t for e in bench.events], names(bench.events), strict=True)
    )
    totals = bench.engine.counter.totals
    outcomes = Counter(event.details["outcome"] for event in recorded if event.kind == "outcome")
    assert outcomes.total() == totals["attempts"] + totals["catch_cues"]
    assert (outcomes["repetition"], outcomes["catch-started"]) == (totals["assisted"], totals["catch_starts"])
    robot = [event.kind for event in recorded if event.kind in ("start", "stop")]
    assert robot == ["start", "stop"] * (len(robot) // 2)
