import json
import os
import signal
import sys

import pytest

from rtbci.session import events
from rtbci.session.log import read_session
from rtbci.session.outside_cues import cue_from
from rtbci.stream.clock import now
from rtbci.stream.signals import Marker
from rtbci.stream.xdf import XdfReader
from rtbci_drivers.lsl.cue_inlet import CueInlet
from rtbci_drivers.lsl.markers import TextOutlet
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.amplifiers import unique_name
from tests.support.daemon import running_daemon
from tests.support.models import simulated_model
from tests.support.robots import Program
from tests.support.scripted import CLASSES, Bench, moved
from tests.support.waiting import rtbci, wait_for

SENDER = """
import sys, time
from rtbci.stream.clock import now
from rtbci_drivers.lsl.markers import TextOutlet
from rtbci_drivers.lsl.settings import LslSettings
outlet = TextOutlet(sys.argv[1], "Markers", LslSettings())
while not time.sleep(0.1):
    outlet.push(now(), "first")
"""


@pytest.mark.parametrize(
    ("text", "duration"),
    [
        ("flexion", 10),
        ("\ufeff Flexion\r\n", 10),
        ('"flexion"', 10),
        ('{"label": "flexion", "duration": 5, "trial": 3}', 5),
    ],
)
def test_a_cue_is_a_label_or_json_and_ends_when_its_sender_meant(text, duration):
    bench = Bench()
    bench.give(cue_from(text, bench.t - 0.25, bench.t, CLASSES))
    assert bench.engine.cue == Marker(bench.t - 0.25, duration, "flexion")
    assert bench.engine.cues.asked == Marker(bench.t, duration - 0.25, "flexion")


def test_extra_fields_are_kept_in_a_form_that_fits_a_table():
    deep = "[" * 400 + "]" * 400
    text = f'{{"label": "flexion", "trial": 3, "block": "a", "at": [1, 2], "odd": NaN, "deep": {deep}}}'
    kept = cue_from(text, 0, 0, CLASSES).model_dump()["extra"]
    assert kept == {"trial": 3, "block": "a", "at": "[1, 2]", "odd": "NaN", "deep": deep}


@pytest.mark.parametrize(
    ("text", "age_s", "why"),
    [
        ("pronation", 0, "knows only"),
        ('{"label": "flexion"', 0, "not valid JSON"),
        ("[" * 3000, 0, "not valid JSON"),
        ("x" * 5000, 0, "longer than"),
        ('{"duration": 5}', 0, '"label"'),
        *(
            (f'{{"label": "flexion", "duration": {bad}}}', 0, "duration")
            for bad in ("NaN", "-1", "true", "5000")
        ),
        ("flexion", 2, "2.0 s old"),
        ("flexion", -2, "2.0 s ahead"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_cue_is_named_moves_nothing_and_ends_the_one_in_force(text, age_s, why):
    bench = Bench(limits={"cue_gated": True})
    bench.give(events.Cue(label="flexion", duration=60))
    bench.moving().give(cue_from(text, bench.t - age_s, bench.t, CLASSES))
    assert (
        not moved(bench.run(1)) and why in bench.engine.cue_trouble and text[:15] in bench.engine.cue_trouble
    )


def test_another_program_s_cues_drive_a_session_and_are_recorded(tmp_path):
    name, ranged = (
        unique_name(),
        {"mode": "complete", "start": 0.0, "ends": {"flexion": 0.3, "extension": -0.3}},
    )
    with running_daemon(tmp_path, "--cues", f"lsl:{name}", serial="sim", assist=ranged) as daemon:
        daemon.until(lambda status: name in (status["cue_trouble"] or ""), "word of the missing stream")
        outlet = TextOutlet(name, "Markers", LslSettings())
        daemon.until(lambda status: not status["cue_trouble"], "the stream")
        daemon.arm()
        outlet.push(now() - 5, "flexion")
        daemon.until(lambda status: "s old" in (status["cue_trouble"] or ""), "word of the stale cue")
        outlet.push(stamp := now() - 0.3, json.dumps({"label": "extension", "duration": 2.5, "trial": 7}))
        daemon.subscriber.next(since=0, command="flexion", phase="return", target=0)
        del outlet
        daemon.until(lambda status: name in (status["cue_trouble"] or "") and not status["busy"], "its loss")
        assert daemon.end() == 0 and "s old" in daemon.log
    assert "match the record exactly" in rtbci("replay", daemon.recording).stderr
    (cue,) = read_session(daemon.recording).cues
    assert (cue.label, cue.duration, cue.extra) == ("extension", 2.5, {"trial": 7})
    assert [own.t for own in XdfReader(daemon.recording).events() if own.stream == "cues"] == [stamp]


@pytest.mark.skipif(os.name != "posix", reason="a hang is made with a signal")
def test_a_second_sender_is_pointed_out_and_is_heard_once_the_first_hangs(cleanup):
    name, heard, troubles = unique_name(), [], []
    first = Program([sys.executable, "-c", SENDER, name])
    cleanup.callback(first.end)
    inlet = CueInlet(name, LslSettings(), lambda text, _: heard.append(text), troubles.append)
    cleanup.callback(inlet.close)
    wait_for(lambda: "first" in heard)
    second = TextOutlet(name, "Markers", LslSettings())
    wait_for(lambda: "Close all but one" in str(troubles[-1:]))
    del second
    wait_for(lambda: troubles[-1] is None)

    first.process.send_signal(signal.SIGSTOP)
    cleanup.callback(first.process.send_signal, signal.SIGCONT)
    third, since = TextOutlet(name, "Markers", LslSettings()), len(troubles)
    wait_for(lambda: third.push(now(), "third") or "third" in heard)
    assert "Another marker stream" in troubles[since] and troubles[-1] is None


def test_a_source_of_cues_that_is_no_stream_is_refused():
    assert "lsl:NAME" in rtbci("run", simulated_model(), "--emg", "sim", "--cues", "task", ok=False).stderr
