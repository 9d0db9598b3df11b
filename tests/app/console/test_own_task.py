"""In Chromium: a lab's own task gives the cues of a course whose protocol prescribes its therapy."""

import json

from playwright.sync_api import expect

from rtbci.session.log import read_session
from rtbci.stream.clock import now
from rtbci_calibration.reports.digest import digest
from rtbci_drivers.lsl.markers import TextOutlet
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.amplifiers import unique_name
from tests.support.clinician import fill_in, heading, open_report, press, type_in
from tests.support.console import (
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)

THERAPY = {
    "dose": {"counts": "cues", "repetitions": 5, "sets": 1},
    "assist": {"mode": "complete"},
    "session": {"after_miss": "move"},
}
RANGE = {"start": 0.0, "ends": {"flexion": 0.2, "extension": -0.2}}


def test_outside_cues_keep_the_course_a_miss_is_made_anyway_and_departures_are_recorded(
    page, tmp_path, private_home
):
    install_protocol(private_home, **THERAPY)
    plant_calibration()
    name = unique_name()
    with running_console(
        tmp_path, quick_setup(assist=RANGE), ("console", "--cues", f"lsl:{name}")
    ) as console:
        page.goto(console.address)
        fill_in(page)
        press(page, "Check the signal")
        expect(page.locator(".prescribed")).to_contain_text("1 × 5 cues")
        for step in ("Use that calibration", "Try it out", "Start the session"):
            press(page, step)
        expect(page.get_by_text("No cues can come")).to_be_visible()
        task = TextOutlet(name, "Markers", LslSettings())
        expect(page.get_by_text("No cues can come")).to_be_hidden()
        press(page, "Change the dose")
        type_in(page.get_by_label("Repetitions"), "2")
        press(page, "Use this dose")
        expect(page.get_by_text("The dose is 1 × 2 cues, and not 1 × 5 cues.")).to_be_visible()
        press(page, "Arm")
        heading(page, "Armed")
        stage = page.locator(".stage")
        task.push(now(), json.dumps({"label": "flexion", "duration": 0.3, "trial": 1}))  # too brief to answer
        expect(stage.get_by_text("This time the robot helps you")).to_be_visible()
        expect(page.get_by_text("The robot makes the missed cue’s movement.")).to_be_visible()
        expect(page.get_by_text("The robot brings the joint back to the start.")).to_be_visible()
        expect(page.get_by_text("The robot waits for an attempt in a cue.")).to_be_visible()
        task.push(now(), json.dumps({"label": "extension", "duration": 3, "trial": 2}))
        expect(stage.get_by_text("Lift your hand")).to_be_visible()
        heading(page, "The dose is done")
        press(page, "End session")
        report = open_report(page, "Session report").locator("body")
        expect(report).to_contain_text("Movements that the robot made after a missed cue: 1")
        expect(report).to_contain_text("The dose is 1 × 2 cues, and not 1 × 5 cues.")
    (record,) = (course := course_of(choices_with())).sessions()
    assert [cue.extra for cue in read_session(record).cues] == [{"trial": 1}, {"trial": 2}]
    figures = digest(record)
    assert [(row.outcome, row.unearned) for row in figures.attempts] == [
        ("unassisted", True),
        ("repetition", False),
    ]
    assert (figures.cues, figures.followed, len(figures.departures)) == (2, 1, 3)
    assert (
        figures.departures[-1] == "The visit had 2 cues, and not 5."
        and course.recall().prescription.dose is None
    )
