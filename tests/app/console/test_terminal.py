"""`rtbci calibrate --headless`, with and without a keyboard."""

import contextlib
import json
import os
import re
import shlex
import subprocess
import threading
from pathlib import Path

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.console.terminal import _Terminal
from rtbci.app.setup import Setup
from rtbci.pipeline.model import load_model
from rtbci.session.log import read_session
from rtbci_calibration.wizard.steps import Wizard
from tests.support.console import CHOICES, install_protocol, plant_calibration, quick_setup, write_setup
from tests.support.models import SIM
from tests.support.waiting import RTBCI, rtbci, wait_for

DOCS = "".join(
    (Path(__file__).parents[3] / "docs" / name).read_text() for name in ("protocols.md", "console.md")
)


def kept_trials(home):
    return [trial for path in home.rglob("trials.json") for trial in json.loads(path.read_text())["kept"]]


def test_the_documented_command_runs_unattended_and_resumes_after_a_kill(tmp_path, private_home):
    (tmp_path / "ankle.toml").write_text(re.search(r"```toml\n(.+?)```", DOCS, re.S)[1])
    words = shlex.split(re.search(r"```sh\nrtbci (.+)\n", DOCS)[1])
    words += ["--config", str(write_setup(tmp_path, quick_setup()))]
    with subprocess.Popen([*RTBCI, *words], cwd=tmp_path, stdin=subprocess.DEVNULL) as first:
        try:
            wait_for(lambda: kept_trials(private_home), "a trial", timeout_s=120)
        finally:
            first.kill()
    before = kept_trials(private_home)

    done = rtbci(*words, cwd=tmp_path)
    model = load_model(done.stdout.splitlines()[-1])
    assert (model.patient, model.summary.trials) == ("P017", {"rest": 6, "dorsiflexion": 4})
    assert kept_trials(private_home)[: len(before)] == before
    assert "guessing gives 50%" in done.stdout
    assert "LIFT YOUR FOOT" in done.stderr and "CURL YOUR TOES" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--eeg sim", "--patient"),
        ("--patient P1", "Choose a device"),
        ("--patient ../1 --eeg sim", "patient code"),
        ("--patient P1 --eeg sim --side up", "side cannot be"),
        ("--patient P1 --eeg sim --protocol ssvep", "cannot show flickering"),
    ],
)
def test_a_mistake_in_the_flags_is_named(words, message):
    assert message in rtbci("calibrate", "--headless", *words.split(), ok=False).stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_at_a_keyboard_it_goes_on_to_a_session_in_which_enter_stops_and_to_a_refresh(tmp_path, private_home):
    install_protocol(private_home, movements=[{"label": "flexion", "say": "Bend"}], trials=3)
    config = write_setup(tmp_path, quick_setup())
    keyboard, terminal = os.openpty()
    said = []

    def answer(prompt, line):
        wait_for(lambda: any(prompt in text for text in said), f"{prompt!r} in {said}", timeout_s=180)
        said.clear()
        os.write(keyboard, f"{line}\n".encode())

    def listen():
        for text in process.stderr:
            said.append(text)

    pipes = {"stdin": terminal, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*RTBCI, "calibrate", "--headless", "--config", config], **pipes) as process:
        threading.Thread(target=listen, daemon=True).start()
        try:
            answer("Patient code", "p5")
            answer("Affected side", "left")
            answer("Exercise", "short")
            answer("Device for eeg", "none")
            answer("Device for emg", "sim")
            answer("Device for robot", "sim")
            answer("2 of 2 electrodes are good", "")
            answer("The robot would: flexion", "+")
            answer("Sensitivity: 60%", "s")
            wait_for(lambda: any("No range is set" in text for text in said), "the range")
            answer("top_speed 0.3", "limit top_speed 0.5")
            answer("top_speed 0.5", "dose 5 2")
            answer("0 of 5, set 1 of 2", "a")
            answer("The robot is to: flexion", "")
            answer("State: stopped", "refresh")
            answer("Paused. Enter resumes.", "")
            answer("The robot would: flexion", "s")
            answer("No range is set", "q")
            assert process.wait(60) == 0
            printed = process.stdout.read().splitlines()
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)
    first, second = (read_session(Path(line)) for line in printed if line.endswith(".xdf"))
    assert [change.state for change in first.states][-2:] == ["armed", "stopped"]
    assert "armed" not in [change.state for change in second.states]
    models = [load_model(line) for line in printed if line.endswith(".rtbci")]
    assert [model.summary.calibrated is not None for model in models] == [False, True]


def test_unanswered_cues_of_a_try_out_are_told_once_with_the_word_for_a_refresh(private_home, capsys):
    """The steps up to the verdict are the wizard's own, since a terminal would begin with a recording."""
    install_protocol(private_home, move_s=1.5, rest_s=1.5)
    plant_calibration()
    setup = Setup(**quick_setup(sim=SIM | {"responsiveness": 0}))
    with contextlib.closing(Wizard(Clinic(setup))) as wizard:
        wizard.begin(CHOICES)
        wizard.reuse()
        terminal = _Terminal(wizard, attended=False)
        screen = threading.Thread(target=terminal.try_out, daemon=True)
        screen.start()
        said = []
        wait_for(lambda: said.append(capsys.readouterr().err) or "unanswered" in said[-1], "the notice", 120)
        terminal._lines.put("q")
        screen.join()
    assert "".join([*said, capsys.readouterr().err]).count("may be tired. Type refresh") == 1
