"""A dose of one movement with EEG alone, over a pty, on today's C library and on the released one."""

import pytest

from rtbci.session.log import read_session
from tests.drivers.robot.test_two_joints import RELEASED
from tests.support.daemon import running_daemon
from tests.support.models import imagery_model
from tests.support.robots import FIRMWARE, HARNESSES, SANITIZERS, build
from tests.support.waiting import rtbci


@pytest.mark.parametrize("library", [FIRMWARE, RELEASED], ids=["today", "released"])
def test_each_repetition_goes_from_the_start_to_the_end_and_back(plug_in, tmp_path, library):
    program = build(
        tmp_path / "robot",
        "-iquote",
        library,
        library / "rtbci.c",
        HARNESSES / "pty_robot.c",
        needs=SANITIZERS,
    )
    setup = {
        "emg": None,
        "sim": {"eeg_channels": 32},
        "serial": str(plug_in(program=program).port),
        "assist": {"mode": "complete", "start": 0.25, "ends": {"flexion": 0.55, "extension": 0.0}},
        "dose": {"repetitions": 2, "sets": 1},
        "safety": {"ttl_ms": 1000},
    }
    with running_daemon(tmp_path, model=imagery_model(), **setup) as daemon:
        daemon.arm()
        while daemon.until(lambda status: not (status["busy"] or status["cue"]))["state"] == "armed":
            daemon.remote.request("cue", label="flexion", duration=4)
        assert daemon.remote.request("status")["disarmed_for"] == "dose" and daemon.end() == 0
    session = read_session(daemon.recording)
    track = [answer.position for answer in session.acknowledgements]
    assert (min(track), max(track), track[-1]) == pytest.approx((0.25, 0.55, 0.25), abs=0.05)
    assert [2 * counted.reach["share"] for counted in session.repetitions] == pytest.approx(
        [0.3] * 2, abs=0.06
    )
    assert "match the record exactly" in rtbci("replay", daemon.recording).stderr
