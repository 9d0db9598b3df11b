"""In Chromium: what the session's screen says while the simulated robot guides, is stopped and goes wrong."""

import contextlib

from playwright.sync_api import expect

from rtbci.control.dose import Dose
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
from tests.support.joint import assist
from tests.support.models import SIM


@contextlib.contextmanager
def session(page, folder, home, ranged, dose=None, **sim):
    install_protocol(home)
    plant_calibration()
    kept = Prescription(limits={"top_speed": 0.6}, assist=ranged, marked_on="sim", dose=dose)
    course_of().remember(CHOICES, kept)
    setup = quick_setup(sim=SIM | sim, robot={"travel_deg": 140})
    with running_console(folder, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page)
        for step in ("Check the signal", "Use that calibration", "Try it out", "Start the session"):
            press(page, step)
        yield robot


def test_a_dose_that_is_stopped_on_its_last_way_back_can_be_brought_back(page, tmp_path, private_home):
    ranged = assist(mode="complete", ends={"flexion": 0.4, "extension": -0.04})
    with session(page, tmp_path, private_home, ranged, Dose(repetitions=1, sets=1)) as robot:
        expect(page.get_by_text("flexion to 28°, extension to −3°, start at 0°")).to_be_visible()
        expect(page.get_by_text('Not cued, since the start is at its end: "extension"')).to_be_visible()
        press(page, "Arm")
        robot.next(phase="return")
        page.keyboard.press("Space")
        expect(page.get_by_text("The joint is not back at the start")).to_be_visible()
        since = len(robot.heard)
        press(page, "Arm")
        heading(page, "The dose is done")
        expect(page.get_by_role("heading", name="Summary")).to_be_visible()
        assert {message["phase"] for message in robot.heard[since:]} == {None, "return"}


def test_after_a_leap_of_the_position_the_range_must_be_confirmed(page, tmp_path, private_home):
    with session(page, tmp_path, private_home, assist(), robot_troubles=["leap"], robot_trouble_after_s=2):
        press(page, "Arm")
        heading(page, "Fault: the robot is still")
        expect(page.get_by_text("The robot reports 0°")).to_be_visible()
        expect(page.get_by_role("button", name="Arm", exact=True)).to_be_disabled()
        press(page, "The joint is there: confirm the range")
        press(page, "Arm")
        heading(page, "Armed")
