"""In Chromium: the simulated patient's extensor has gone silent since the calibration."""

import contextlib

from playwright.sync_api import expect

from rtbci.session.log import read_session
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.choices import Prescription
from tests.support.clinician import fill_in, heading, press
from tests.support.console import (
    CHOICES,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)
from tests.support.daemon import Subscriber
from tests.support.models import SIM


def test_the_notice_names_the_movement_and_its_button_goes_to_a_refresh(page, tmp_path, private_home):
    install_protocol(private_home, rest_s=1.5)
    earlier, course = plant_calibration(), course_of()
    course.remember(CHOICES, Prescription(limits={"cue_gated": True}))
    setup = quick_setup(sim=SIM | {"extensor_weakness": 1})
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page)
        press(page, "Check the signal")
        expect(page.get_by_text("A refresh of 24 seconds")).to_be_visible()
        for step in ("Use that calibration", "Try it out", "Start the session", "Arm"):
            press(page, step)
        robot.next(command="flexion")
        notice = page.get_by_text("has gone unanswered")
        expect(notice).to_be_hidden(timeout=1000)
        expect(notice).to_be_visible()
        expect(notice).to_contain_text('for "extension" has', timeout=1000)
        heading(page, "Armed")
        press(page, "End the session and refresh")
        heading(page, "Refresh: follow the cues")
        assert (robot.heard[-1]["state"], robot.heard[-1]["command"]) == ("stopped", "rest")
        press(page, "Start the cues")
        expect(page.get_by_text("1 of 6 done")).to_be_visible()
    (record,) = course.sessions()
    assert {counted.label for counted in read_session(record).repetitions} == {"flexion"}
    assert Calibration.open(course.calibrations()[-1]).journal.refreshes == earlier.folder.name
