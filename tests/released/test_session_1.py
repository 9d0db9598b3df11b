"""A record, ZeroMQ messages and the C library as version 1 left them. They are never made anew.

The record is of the simulated patient: armed, flexion, a lower top speed, extension, Stop.
"""

import json
import zipfile
from pathlib import Path

import pytest

from rtbci.app.setup import load_setup
from rtbci.control.command import Command
from rtbci.control.limits import Ceilings
from rtbci.session.log import read_session
from rtbci_drivers.robot.publisher import command_frame
from tests.support.robots import understood
from tests.support.waiting import rtbci

HERE = Path(__file__).parent


@pytest.fixture
def record(tmp_path):
    with zipfile.ZipFile(HERE / "session-1.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_the_record_opens_whole(record):
    session = read_session(record)
    assert [cue.label for cue in session.cues] == ["flexion", "rest", "extension"]
    assert [change.state for change in session.states] == ["disarmed", "armed", "stopped"]
    assert {name for step in session.steps for name in step["moves"]} == {"flexion", "extension"}
    assert session.totals is session.dose is None


def test_the_record_replays_with_its_intents_its_states_and_its_movements(record):
    steps = [json.loads(line) for line in rtbci("replay", record).stdout.splitlines()]
    then = read_session(record).steps
    assert [(s["intent"], s["state"]) for s in steps] == [(s["intent"], s["state"]) for s in then]
    assert {s["command"] for s in steps} == {"rest", "flexion", "extension"}


def test_the_set_up_keeps_its_meaning():
    setup = load_setup(HERE / "setup-1.toml")
    assert setup.limits.within(setup.ceilings) == setup.limits
    assert (setup.ceilings, setup.dose, setup.safety.enforce_verdict) == (Ceilings(), None, False)


def test_zeromq_carries_every_field_as_it_did_and_takes_the_same_reply():
    message, reply = (HERE / "zeromq-1.txt").read_bytes().splitlines()
    fields = json.loads(message.removeprefix(b"command "))
    command = Command(**{name: value for name, value in fields.items() if name not in ("version", "sent")})
    head, _, tail = message.partition(b'"p": ')
    frame = command_frame(command, fields["sent"])
    assert frame.startswith(head)  # the released subscriber.c finds a field by its first mention
    assert frame.endswith(b'"p": ' + tail)
    assert understood(command, reply).position == 0.25
