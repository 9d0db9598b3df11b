"""In Chromium, a simulated patient who can flex and cannot extend."""

import contextlib

from playwright.sync_api import expect

from rtbci import api
from rtbci.session.log import read_session
from tests.support.clinician import fill_in, heading, open_report, press, set_dose
from tests.support.console import course_of, install_protocol, plant_calibration, quick_setup, running_console
from tests.support.daemon import Subscriber
from tests.support.signals import cannot_extend
from tests.support.waiting import wait_for


def test_a_patient_who_cannot_extend_trains_both_movements_in_one_session(page, tmp_path, private_home):
    install_protocol(private_home, move_s=4, rest_s=3)
    api.save_model(cannot_extend(), path := tmp_path / "model.rtbci")
    plant_calibration(model=path)
    setup = quick_setup()
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page)
        page.get_by_text("Cannot extend").click()
        for step in ("Check the signal", "Use that calibration"):
            press(page, step)
        heading(page, "Ready for flexion")
        expect(
            page.get_by_role("row", name="Flexion The muscle triggers it Free or cued use")
        ).to_be_visible()
        expect(page.get_by_role("row", name="Extension The brain triggers it Cued use only")).to_be_visible()
        report = open_report(page, "Calibration report")
        expect(report.get_by_alt_text("time-frequency map of desynchronisation")).to_be_visible()
        page.bring_to_front()
        for step in ("Try it out", "Start the session"):
            press(page, step)
        expect(page.get_by_text('Assisted only within its cue: "extension"')).to_be_visible()
        set_dose(page, 100)
        press(page, "Arm")
        expect(page.locator(".stage:has(.gauge.idle)", has_text="Lift your hand")).to_be_visible()
        for label in ("flexion", "extension"):  # for longer than a repetition needs
            wait_for(lambda own=label: own * 8 in "".join(m["command"] for m in robot.heard), label, 120)
        press(page, "End session")
        heading(page, "The session has ended")
    (record,) = course_of().sessions()
    assert {counted.label for counted in read_session(record).repetitions} == {"flexion", "extension"}


def test_a_catch_trial_looks_like_a_cue_and_asks_for_rest(page, tmp_path, private_home):
    install_protocol(private_home, trials=2, move_s=1.5, rest_s=1.5, catch_trials=50)
    with running_console(tmp_path, quick_setup(sim={"eeg_channels": 4, "rate_hz": 250})) as console:
        page.goto(console.address)
        fill_in(page)
        for step in ("Check the signal", "Continue", "Start the cues"):
            press(page, step)
        expect(page.locator(".stage.moving", has_text="This time, stay relaxed")).to_be_visible()
