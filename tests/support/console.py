"""A real console in a child process, and a real browser to drive it."""

import contextlib
import shutil
import subprocess
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from rtbci.decoding.model import load_model, save_model
from rtbci_calibration.patients import Patient
from rtbci_calibration.protocol import load_protocol
from rtbci_calibration.wizard.calibration import Calibration
from tests.support.daemon import PATIENT_SAFETY, free_endpoint
from tests.support.models import simulated_model
from tests.support.waiting import RTBCI

WAIT_MS = 120_000
QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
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
    return {"zmq": free_endpoint(), "safety": PATIENT_SAFETY, "train": {"budget_s": 1}} | changes


def write_setup(folder, setup):
    path = folder / "setup.toml"
    path.write_text(tomli_w.dumps(setup))
    return path


@contextlib.contextmanager
def running_console(folder, setup, command=("console",)):
    """Yields the process, whose `address` is the console's."""
    words = [*RTBCI, *command, "--no-browser", "--config", str(write_setup(folder, setup))]
    with (
        (folder / "console.txt").open("w+") as stderr,
        subprocess.Popen(words, stdout=subprocess.PIPE, stderr=stderr, text=True) as process,
    ):
        try:
            process.address = process.stdout.readline().strip()
            assert process.address.startswith("http://127.0.0.1:"), (folder / "console.txt").read_text()
            yield process
        finally:
            process.terminate()
            try:
                process.wait(40)
            finally:
                process.kill()
    assert "Traceback" not in (folder / "console.txt").read_text(), (folder / "console.txt").read_text()


@contextlib.contextmanager
def chromium():
    if not (path := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=WAIT_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET_CHROMIUM)
        try:
            yield browser
        finally:
            browser.close()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def heading(page, text):
    expect(page.get_by_role("heading", level=1)).to_have_text(text)


def fill_in(page, code="P017", exercise="short"):
    """The first step's form, with the simulated patient and robot."""
    page.get_by_label("Patient code").fill(code)
    page.get_by_label("Exercise").select_option(exercise)
    for name in ("Brain (EEG)", "Muscles (sEMG)", "Robot"):
        page.get_by_label(name).select_option("sim")


def plant_calibration(code="P017", exercise="short", verdict="ready", days_ago=0, made_for=None):
    """Give a patient a finished calibration of the simulated patient, and return its name."""
    patient, model = Patient(code), load_model(simulated_model())
    calibration = Calibration.begin(patient, load_protocol(exercise), "right", ())
    created = (datetime.now().astimezone() - timedelta(days=days_ago)).isoformat(timespec="seconds")
    summary = replace(model.summary, verdict=verdict)
    save_model(
        replace(model, patient=made_for or code, created=created, summary=summary), calibration.model_path
    )
    return calibration.folder.name
