"""A real console in a child process, and a real browser to drive it."""

import contextlib
import itertools
import shutil
import threading
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from rtbci.pipeline.model import load_model, save_model
from rtbci.stream.clock import now
from rtbci_calibration.patients.calibration import Calibration, Kept
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.course import Course
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.daemon import PATIENT_SAFETY, free_endpoint
from tests.support.forked import Forked
from tests.support.models import SIM, simulated_model
from tests.support.waiting import wait_for

WAIT_MS = 120_000
QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
CHOICES = Choices(patient="P017", exercise="short", eeg="sim", emg="sim", robot="sim")
SHORT = {
    "title": "Short wrist",
    "limb": "wrist",
    "trials": 4,
    "move_s": 2,
    "rest_s": 2,
    "movements": [
        {"label": "flexion", "say": "Bend your wrist", "show": "bend"},
        {"label": "extension", "say": "Lift your hand", "show": "straighten"},
    ],
}


def install_protocol(home, name="short", **changes):
    """Put a protocol where a clinic keeps its own."""
    path = home / "protocols" / f"{name}.toml"
    path.parent.mkdir(exist_ok=True)
    path.write_text(tomli_w.dumps(SHORT | changes))
    return path


def quick_setup(**changes):
    """The values of a set-up with a quick fit, and patience with a slow machine."""
    return {"zmq": free_endpoint(), "safety": PATIENT_SAFETY, "train": {"budget_s": 1}, "sim": SIM} | changes


def write_setup(folder, setup):
    path = folder / "setup.toml"
    path.write_text(tomli_w.dumps(setup))
    return path


@contextlib.contextmanager
def running_console(folder, setup, command=("console",)):
    """Yields the process, whose `address` is the console's."""
    said, address = folder / "console.txt", folder / "address.txt"
    words = [*command, "--no-browser", "--config", write_setup(folder, setup)]
    process = Forked(words, stdout=address, stderr=said)
    try:
        wait_for(lambda: address.read_text().endswith("\n") or process.poll() is not None, "the console")
        process.address = address.read_text().strip()
        assert process.address.startswith("http://127.0.0.1:"), said.read_text()
        yield process
    finally:
        process.terminate()
        try:
            process.wait(40)
        finally:
            process.kill()
    assert "Traceback" not in said.read_text(), said.read_text()


@contextlib.contextmanager
def chromium():
    if not (path := shutil.which("chromium-headless-shell") or shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=WAIT_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET_CHROMIUM)
        try:
            yield browser
        finally:
            browser.close()


@contextlib.contextmanager
def strict_page(browser):
    """A page on which a script's error or a breach of the content policy fails the test."""
    errors = []
    with browser.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce") as context:
        context.set_default_timeout(WAIT_MS)
        context.on("weberror", lambda error: errors.append(error.error))
        context.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
        yield context.new_page()
    assert not errors, [getattr(error, "stack", error) for error in errors]


@contextlib.contextmanager
def bare_stream(name, source_id, n_channels=8, rate_hz=500):
    """An LSL stream of noise in millivolts that says nothing of itself, and loses 0.5% of its samples.

    Yields each channel's gain.
    """
    pylsl, gains, ended = load(LslSettings()), np.ones(n_channels), threading.Event()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", n_channels, rate_hz, "float32", source_id))

    def play():
        noise, times = np.random.default_rng(0), now() + np.arange(20) / rate_hz
        for lost in itertools.cycle([0] * 19 + [2]):
            if ended.wait(max(0, times[-1] - now())):
                break
            outlet.push_chunk(noise.normal(0, 0.02, (20 - lost, n_channels)) * gains, times[lost:].tolist())
            times += 20 / rate_hz

    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    try:
        yield gains
    finally:
        ended.set()
        thread.join()


def choices_with(**changes):
    return CHOICES.model_copy(update=changes)


def course_of(choices=CHOICES):
    return Course.of(choices, load_protocol(choices.exercise))


def finish(calibration):
    """Note every trial as recorded."""
    calibration.update(kept=(Kept(part="part-1.xdf", cues=()),) * len(calibration.journal.plan))


def plant_calibration(choices=CHOICES, days_ago=0, made_for=None, refreshes=None, **model):
    """Give a course a finished calibration with the simulated patient's model, and return it."""
    folder = course_of(choices).new_calibration_folder()
    calibration = Calibration.begin(folder, load_protocol(choices.exercise), choices, (), refreshes)
    plant_model(calibration, days_ago, made_for or choices.patient, **model)
    return calibration


def plant_model(calibration, days_ago=0, made_for=CHOICES.patient, model=None, **summary):
    """Finish a calibration that was begun, with the simulated patient's model."""
    finish(calibration)
    model = load_model(model or simulated_model())
    created = (datetime.now().astimezone() - timedelta(days=days_ago)).isoformat(timespec="seconds")
    summary = replace(model.summary, **{"verdict": "ready"} | summary)
    save_model(replace(model, patient=made_for, created=created, summary=summary), calibration.model_path)
