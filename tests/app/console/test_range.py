"""In Chromium: setting a range with real presses, and a dose of whole movements within it."""

import contextlib
import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from rtbci.session.log import read_session
from rtbci_calibration.patients.choices import Prescription
from tests.support.clinician import button, choose, fill_in, heading, open_report, press, set_dose, tab_to
from tests.support.console import (
    SHORT,
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)
from tests.support.daemon import Subscriber
from tests.support.joint import assist, phases
from tests.support.models import imagery_model


@contextlib.contextmanager
def holding(page, robot, movement):
    button(page, f"Hold for {movement}").hover()
    expect(button(page, f"Hold for {movement}")).to_be_enabled()
    since = len(robot.heard)
    page.mouse.down()
    robot.next(since, command=movement, phase="jog")
    yield
    page.mouse.up()
    expect_still(page, robot)


def expect_still(page, robot):
    robot.next(command="rest")
    expect(page.get_by_text("The robot is moving the limb")).to_be_hidden()


def reach(page, degrees):
    expect(page.get_by_text(re.compile(f"Now: {degrees}°"))).to_be_visible()


def test_a_range_is_set_and_eeg_alone_completes_a_dose_of_one_movement(page, tmp_path, private_home):
    install_protocol(private_home, movements=SHORT["movements"][:1], move_s=4)
    choices = choices_with(emg=None)
    plant_calibration(choices, model=imagery_model(), verdict="cues-only")
    setup = quick_setup(sim={"eeg_channels": 32}, robot={"travel_deg": 140})
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page, emg="")
        press(page, "Set the range")
        press(page, "Mark the start")
        with holding(page, robot, "extension"):
            reach(page, r"−([3-9]|\d\d)")
        press(page, "Mark the end of extension")
        press(page, "Keep this range")
        expect(page.get_by_role("alert").filter(has_text="Mark the end of flexion first")).to_be_visible()
        tab_to(button(page, "Hold for flexion"))
        page.keyboard.down("Enter")
        reach(page, r"(1[4-9]|[2-9]\d)")
        page.keyboard.up("Enter")
        expect_still(page, robot)
        press(page, "Mark the end of flexion")
        page.get_by_role("radio", name="Complete").click()
        page.get_by_text("Bring the joint back to the start").click()
        press(page, "Keep this range")

        for step in ("Check the signal", "Use that calibration", "Try it out", "Start the session"):
            press(page, step)
        end = course_of(choices).recall().prescription.assist.ends["flexion"]
        set_dose(page, 2)
        with page.context.expect_page() as opened:
            press(page, "Second screen")
        page.bring_to_front()
        since = len(robot.heard)
        press(page, "Arm")
        expect(page.get_by_text("The robot completes the movement.")).to_be_visible()
        expect(opened.value.get_by_text("Stay loose. The robot brings you back")).to_be_visible()
        expect(page.locator(".finding", has_text="Range reached").locator("b")).to_contain_text("°")
        heading(page, "The dose is done")
        assert phases(SimpleNamespace(**m) for m in robot.heard[since:])[-4:] == ["complete", "return"] * 2
        press(page, "End session")
        (record,) = course_of(choices).sessions()
        session = read_session(record)
        assert [2 * counted.reach["share"] for counted in session.repetitions] == pytest.approx(
            [end] * 2, abs=0.06
        )
        assert abs(session.acknowledgements[-1].position) < 0.05
        report = open_report(page, "Session report")
        expect(report.locator("body")).to_contain_text(re.compile(r"Typically flexion \d+°"))
        expect(report.locator("body")).to_contain_text("False starts: 0")
        page.bring_to_front()
        progress = open_report(page, "Progress across days")
        expect(progress.locator("table").first).to_contain_text(re.compile(r"flexion \d+°"))
        expect(progress.get_by_alt_text("Range reached (degrees)")).to_be_visible()


def test_a_jog_ends_with_stop_and_with_the_page_and_a_range_belongs_to_its_robot(
    page, tmp_path, private_home
):
    install_protocol(private_home)
    marked = Prescription(limits={}, assist=assist(), marked_on="another port")
    course_of().remember(choices_with(), marked)
    plant_calibration()
    with (
        running_console(tmp_path, setup := quick_setup()) as console,
        contextlib.closing(Subscriber(setup["zmq"])) as robot,
    ):
        page.goto(console.address)
        fill_in(page)
        for step in ("Check the signal", "Use that calibration", "Try it out"):
            press(page, step)
        expect(page.get_by_text("range was marked on another robot")).to_be_visible()
        press(page, "Set the range")
        for interrupt in (lambda: page.keyboard.press("Space"), page.reload):
            with holding(page, robot, "flexion"):
                interrupt()
                still = robot.next(command="rest")
                robot.next(since=0, seq=still["seq"] + 8)
                assert {message["command"] for message in robot.heard[robot.heard.index(still) :]} == {"rest"}
        press(page, "Keep this range")
        press(page, "Try it out")
        heading(page, "Try-out: the robot stays still")
        for step in ("Back to the signal check", "Use that calibration", "Set the range", "Remove the range"):
            press(page, step)
        expect(button(page, "Remove")).to_be_visible(timeout=10_000)
        page.keyboard.press("Enter")  # lands on Cancel
        expect(button(page, "Remove the range")).to_be_focused()
        assert course_of().recall().prescription.assist
        page.keyboard.press("Enter")
        press(page, "Remove")
        expect(button(page, "Try it out")).to_be_visible()
    assert course_of().recall().prescription.assist is None


def test_the_range_screen_warns_of_no_room_and_a_reload_keeps_its_choices(page, tmp_path, private_home):
    install_protocol(private_home)
    complete, returns = page.get_by_role("radio", name="Complete"), page.get_by_label("Bring the joint back")
    with running_console(
        tmp_path, quick_setup(assist={"ends": {"flexion": 0.5, "extension": -0.05}})
    ) as console:
        page.goto(console.address)
        fill_in(page)
        press(page, "Set the range")
        press(page, "Mark the start")
        complete.click()
        expect(warning := page.get_by_text("There is no room for extension.")).to_be_hidden()
        returns.click()
        expect(warning).to_be_visible(timeout=10_000)
        page.reload()
        expect(complete).to_be_checked(timeout=10_000)
        expect(returns).to_be_checked()
        expect(warning).to_be_visible()


def test_a_range_set_before_the_devices_binds_the_passive_step_and_is_shown(page, tmp_path, private_home):
    install_protocol(private_home)
    in_force, setup = page.locator(".range-in-force"), quick_setup(robot={"travel_deg": 140})
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page, eeg="", emg="")
        press(page, "Set the range")
        expect(in_force).to_contain_text("No range is set", timeout=10_000)
        press(page, "Mark the end of extension")
        with holding(page, robot, "flexion"):
            reach(page, r"(1[4-9]|[2-9]\d)")
        press(page, "Mark the end of flexion")
        press(page, "Keep this range")
        choose(page.get_by_role("combobox", name="Muscles (sEMG)"), "sim")
        expect(in_force).to_have_text(marks := re.compile(r"Range: flexion to \d\d°, extension to 0°\."))
        for step in ("Check the signal", "Continue"):
            press(page, step)
        heading(page, "Follow the cues")
        expect(in_force).to_have_text(marks)
        page.get_by_label("The limb is strapped in").click()
        since = len(robot.heard)
        press(page, "Move the limb")
        end = course_of().recall().prescription.assist.ends["flexion"]
        assert robot.next(since, command="flexion")["target"] == end
        expect(in_force).to_be_visible()
