"""In Chromium: what the signal check offers after the leads were changed, or a fit was left."""

import pytest
from playwright.sync_api import expect

from rtbci.app.console import saved_devices
from rtbci.app.console.device_editor import starting_setup
from rtbci.app.console.equipment import Clinic
from rtbci.app.console.wiring import Lead, rewired
from rtbci.app.setup import Setup
from rtbci.pipeline.model import load_model
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from rtbci_drivers.amplifiers.layout import Column
from tests.support.amplifiers import unique_name
from tests.support.clinician import button, fill_in, heading, press, type_in
from tests.support.console import (
    bare_stream,
    choices_with,
    course_of,
    finish,
    install_protocol,
    plant_model,
    quick_setup,
    running_console,
)
from tests.support.models import simulated_model
from tests.support.waiting import wait_for

ROOM = choices_with(eeg="saved:Room", emg="saved:Room")
SOON_MS = 10_000


def save_room(source, unit="mV", **moved):
    """The planted model's leads on successive inputs, but for those that are `moved`."""
    montages = load_model(simulated_model(), try_members=False).montages
    named = [(kind, name.removeprefix("EMG ")) for kind in ("eeg", "emg") for name in montages[kind].channels]
    leads = [
        Lead(place=moved.get(name, place), kind=kind, name=name)
        for place, (kind, name) in enumerate(named, 1)
    ]
    inputs = [Column(place, "", "other", None) for place in range(12)]
    saved_devices.save(
        "Room", rewired(starting_setup(Setup(), source, None, None), source, inputs, leads, unit), True
    )


def newest(choices):
    return Calibration.open(course_of(choices).calibrations()[-1])


def test_leads_that_were_swapped_in_the_editor_need_a_refresh(page, tmp_path, private_home):
    install_protocol(private_home)
    save_room(f"lsl:{(name := unique_name())}")
    with bare_stream(name, name, n_channels=12), running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page, eeg=ROOM.eeg, emg=ROOM.emg)
        for step in ("Check the signal", "Continue"):
            press(page, step)
        heading(page, "Follow the cues")
        press(page, "Back to the signal check")
        press(page, "Back")
        plant_model(calibration := newest(ROOM))
        calibration.update(refreshes="an earlier one")
        for step in ("Check the signal", "Use that calibration"):
            press(page, step)
        heading(page, "Ready")
        expect(page.get_by_text("No change in the leads")).to_have_count(0, timeout=SOON_MS)

        for step in ("Start over", "Set up a device", "Edit Room"):
            press(page, step)
        type_in(page.get_by_label("Name of input 10"), "extensor")
        type_in(page.get_by_label("Name of input 11"), "flexor")
        page.get_by_label("Save as").press("Enter")
        press(page, "Replace")
        press(page, "Check the signal")
        expect(page.locator(".offers")).to_contain_text("has changed since it was recorded", timeout=SOON_MS)
        expect(button(page, "Refresh")).to_be_enabled()
        expect(button(page, "Use that calibration")).to_have_count(0)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"C3": 3, "C4": 1}, "The input of C4, C3"),
        ({"extensor": 11}, "The input of"),
        ({"unit": "uV"}, "The unit"),
    ],
)
def test_so_does_any_other_change_of_the_inputs_or_the_unit(private_home, cleanup, change, why):
    install_protocol(private_home)
    source = f"lsl:{(name := unique_name())}"
    cleanup.enter_context(bare_stream(name, name, n_channels=12))
    cleanup.callback((wizard := Wizard(Clinic(Setup()))).close)

    def offer():
        wizard.restart()
        wizard.begin(ROOM)
        return view(wizard)["offer"]

    save_room(source)
    wizard.begin(ROOM)
    wait_for(lambda: all(own["flowing"] for own in view(wizard)["signal"]["modalities"].values()))
    wizard.record()
    wizard.recheck()
    plant_model(newest(ROOM))
    assert offer()["why"] is None
    save_room(source, **change)
    assert (found := offer())["may_refresh"] and not found["may_use"] and why in found["why"]
    save_room(source)
    assert offer()["may_use"]


def test_a_boards_rows_are_its_leads_inputs(private_home):
    install_protocol(private_home)
    save_room("brainflow:synthetic", flexor=10, extensor=9)
    wiring = Clinic(Setup()).wiring(ROOM)["emg"]
    assert (wiring.inputs, wiring.unit) == ({"flexor": 10, "extensor": 9}, "mV")


def test_after_leaving_a_fit_no_new_calibration_is_advised(page, tmp_path, private_home):
    install_protocol(private_home)
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page)
        for step in ("Check the signal", "Continue", "Back to the signal check", "Back"):
            press(page, step)
        finish(newest(choices_with()))
        for step in ("Check the signal", "Resume it"):
            expect(button(page, step)).to_be_enabled()
            expect(page.get_by_text("Waiting for the signal")).to_be_hidden()
            press(page, step)
        heading(page, "Learning this patient’s signals")
        press(page, "Back to the signal check")
        expect(page.locator(".offers")).to_contain_text("8 of 8 trials are kept")
        expect(page.locator(".offers")).not_to_contain_text("Record a full calibration", timeout=SOON_MS)
