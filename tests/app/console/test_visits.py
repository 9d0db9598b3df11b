"""Whole visits in Chromium, from the patient's code to the report: with the mouse, and by keyboard alone."""

import contextlib
import json
import os
import re
import zipfile
from itertools import pairwise
from pathlib import Path

from playwright.sync_api import expect

from rtbci_calibration.patients.choices import Prescription
from rtbci_drivers.files.read import read_recording
from tests.support.clinician import (
    button,
    double_click,
    fill_in,
    heading,
    open_report,
    pick_with_keys,
    press,
    press_by_keyboard,
    reach_verdict,
    set_dose,
    tab_to,
)
from tests.support.console import (
    CHOICES,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)
from tests.support.daemon import Subscriber
from tests.support.lsl_patient import lsl_patient, middling_first, recorded_pieces

SLOWEST_SECOND_CLICK_MS = 500
# From a hidden button's showing until it can be pressed, by the page's clock. A busy machine only adds to it.
WAIT = """button => ({waitedMs: new Promise((resolve) => {
  let shownMs = null;
  new MutationObserver(() => {
    if (!button.hidden) shownMs ??= performance.now();
    if (!button.hidden && !button.disabled) resolve(performance.now() - shownMs);
  }).observe(button, {attributes: true});
})})"""


def n_armings(robot):
    states = ["disarmed", *(message["state"] for message in robot.heard)]
    return sum(before != after == "armed" for before, after in pairwise(states))


def expect_repetitions(page, count):
    expect(
        page.locator(".finding:visible", has_text=re.compile("repetitions", re.I)).locator("b")
    ).to_have_text(str(count))


def expect_report(page, count, course):
    report = open_report(page, "Session report")
    expect(report.locator(".tiles div", has_text="Repetitions").locator("b").first).to_have_text(str(count))
    expect(report.locator("header")).to_contain_text(course)
    return report.locator("body").inner_text()


def test_a_first_and_a_return_visit_on_real_semg(page, tmp_path, private_home, recordings):
    """A `wrist` person's contractions answer the cues. The return visit plays their other recording."""
    install_protocol(private_home)
    for file, returning in [("calibration-1.edf", False), ("test-1.edf", True)]:
        pieces = recorded_pieces(read_recording(recordings / "wrist" / "s01" / file))
        with (
            lsl_patient(middling_first(pieces) if returning else pieces, 1000) as name,
            running_console(tmp_path, setup := quick_setup(lsl={"markers": name})) as console,
            contextlib.closing(Subscriber(setup["zmq"])) as robot,
        ):
            page.goto(console.address)
            if returning:
                page.get_by_role("button", name="Right side · Short wrist").click()
            fill_in(page, eeg="", emg=f"lsl:{name}")  # the outlet has another name each time
            for step in ("Check the signal", "Refresh" if returning else "Continue", "Start the cues"):
                press(page, step)
            reach_verdict(page)
            if not returning:
                press(page, "Try it out")
                expect(page.get_by_text("Movement noticed")).to_be_visible()
            press(page, "Start the session")
            if not returning:  # the course remembers it
                set_dose(page, 2)
            press(page, "Arm")
            heading(page, "The dose is done")
            expect_repetitions(page, 2)
            assert n_armings(robot) == 1 and 0 < max(message["speed"] for message in robot.heard) <= 0.3
            press(page, "End session")
            assert "Simulated patient" not in expect_report(page, 2, "Right side · Short wrist")
            page.bring_to_front()
    assert len(list(private_home.glob("patients/P017/courses/*"))) == 1


def test_a_first_visit_in_which_every_button_is_double_clicked(page, tmp_path, private_home):
    install_protocol(private_home)
    setup = quick_setup()
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page)
        double_click(page, "Check the signal")
        expect(page.get_by_text("All 10 electrodes are good.")).to_be_visible()
        double_click(page, "Continue")
        double_click(page, "Start the cues")
        expect(page.get_by_text("2 of 8 done")).to_be_visible()
        double_click(page, "Pause")
        double_click(page, "Resume")
        kept = json.loads(next(private_home.rglob("trials.json")).read_text())["kept"]
        page.reload()
        expect(page.get_by_text("Every finished trial is kept")).to_be_visible()
        reach_verdict(page, double_click)
        assert json.loads(next(private_home.rglob("trials.json")).read_text())["kept"][:2] == kept[:2]
        heading(page, "Ready")
        page.get_by_text("Show the details").dblclick()
        expect(page.get_by_text("Component 1").or_(page.get_by_text("no tensor components"))).to_be_visible()

        double_click(page, "Try it out")
        expect(page.get_by_text("Movement noticed")).to_be_visible()
        double_click(page, "Start the session")
        set_dose(page, 1, press=double_click)
        heading(page, "Disarmed")
        assert n_armings(robot) == 0 and {message["command"] for message in robot.heard} == {"rest"}
        expect(page.locator(".limb")).to_have_attribute("data-position", "0.000")
        double_click(page, "Arm")
        page.wait_for_selector(
            ".limb:not([data-position^='0.0']):not([data-position^='-0.0'])", state="attached"
        )
        heading(page, "The dose is done")

        # A slow second click counts as one of its own, so Arm must outwait it in Another dose's place.
        watch = page.get_by_role("button", name="Arm", exact=True, include_hidden=True).evaluate_handle(WAIT)
        press(page, "Another dose")
        assert watch.evaluate("watch => watch.waitedMs") > SLOWEST_SECOND_CLICK_MS
        expect(page.locator(".banner")).not_to_contain_text("dose is done")
        assert n_armings(robot) == 1
        double_click(page, "Arm")
        heading(page, "The dose is done")
        double_click(page, "Another dose")
        expect(button(page, "Arm")).to_be_enabled()
        assert n_armings(robot) == 2
        double_click(page, "Stop")
        heading(page, "Stopped")

        double_click(page, "End session")
        assert "Simulated patient" in expect_report(page, 2, "Right side · Short wrist")
        assert max(message["speed"] for message in robot.heard) <= 0.3
        press(page, "Close rtbci")
        assert console.wait(60) == 0
    if os.name == "posix":
        assert all(path.stat().st_mode & 0o077 == 0 for path in (private_home / "patients").rglob("*"))


def plant_visit(course):
    """A session of 1 repetition, on 4 March 2020."""
    with zipfile.ZipFile(Path(__file__).parents[2] / "released" / "patient-1.zip") as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("session.xdf"))
        record = re.sub(rb"<datetime>[\d-]{10}", b"<datetime>2020-03-04", archive.read(name), count=1)
    (folder := course.new_session_folder() / "20200304-100000-earlier").mkdir()
    (folder / "session.xdf").write_bytes(record)


def test_a_return_visit_by_keyboard_alone(page, tmp_path, private_home):
    install_protocol(private_home)
    course, keys = course_of(), page.keyboard
    course.remember(CHOICES, Prescription(limits={"top_speed": 0.3}))
    earlier = plant_calibration(days_ago=3).model_path
    before = earlier.read_bytes()
    plant_visit(course)
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        tab_to(page.get_by_label("Patient code"))
        keys.type("p017")
        tab_to(page.get_by_role("button", name="Right side · Short wrist"))
        keys.press("Enter")
        tab_to(budget := page.get_by_label("False starts"))
        pick_with_keys(budget, "1")
        for name in ("Check the signal", "Refresh", "Start the cues"):
            press_by_keyboard(page, name)
        reach_verdict(page, press_by_keyboard)
        expect(page.get_by_role("heading", name="What has changed")).to_be_visible()
        press_by_keyboard(page, "Start the session")
        tab_to(page.get_by_label("Top speed"))
        keys.press("ArrowRight")
        press_by_keyboard(page, "Set a dose")
        for label, value in [("Repetitions", "1"), ("Sets", "2"), ("Break (seconds)", "600")]:
            tab_to(page.get_by_label(label))
            keys.press("ControlOrMeta+a")
            keys.type(value)
        keys.press("Enter")
        expect(page.locator(".tally")).to_have_text("0of 1Set 1 of 2")
        press_by_keyboard(page, "Arm")
        expect(page.locator(".words")).to_contain_text("Take a break")

        press_by_keyboard(page, "Disarm")
        press_by_keyboard(page, "Change the dose")
        tab_to(page.get_by_label("Break (seconds)"))
        keys.type("2")
        keys.press("Enter")
        press_by_keyboard(page, "Arm")
        expect(page.locator(".tally")).to_contain_text("Set 2 of 2")
        heading(page, "The dose is done")
        expect_repetitions(page, 2)
        expect(page.locator(".trend li")).to_have_text([re.compile("^14 Mar"), re.compile("^2Today")])
        press_by_keyboard(page, "End session")
        tab_to(page.get_by_role("link", name="Progress across days"))
        with page.context.expect_page() as opened:
            keys.press("Enter")
        expect(opened.value.locator("body")).to_contain_text("Right side · Short wrist")
    assert earlier.read_bytes() == before and len(course.calibrations()) == 2
    kept = course.recall()
    assert (kept.prescription.dose.break_s, kept.prescription.limits["top_speed"]) == (2, 0.35)
    assert kept.choices.false_per_min == 1
