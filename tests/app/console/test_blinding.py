"""In Chromium: a visit in each arm of a blinded trial, screen by screen and report by report.

The muscles trigger, so that the active arm never misses, and so that there is an effort to hide.
"""

import re

from playwright.sync_api import expect

from rtbci.session.log import read_session
from tests.support.clinician import button, fill_in, heading, open_report, press
from tests.support.console import (
    SHORT,
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)

TRIAL = {
    "movements": SHORT["movements"][:1],
    "move_s": 8,
    "rest_s": [1.5, 2],
    "dose": {"counts": "cues", "repetitions": 1, "sets": 1},
    "assist": {"mode": "complete"},
    "sham": {"allocation": "arms.csv", "share": 1, "delay_s": [0.5, 1]},
}
RANGE = {"start": 0.0, "ends": {"flexion": 0.5, "extension": -0.4}}
OUTLINE = """(root) => [...root.querySelectorAll("*")]
    .filter((element) => element.checkVisibility() && !element.closest("svg, .strip"))
    .filter((element) => !element.closest("section")?.innerText.startsWith("Faults and interruptions"))
    .map(({ tagName, childNodes }) => [tagName, ...[...childNodes].map(({ data }) => data)].join(" "))"""
LISTEN = """
    window.heard = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) {
        heard.push(this.frequency.value);
        start.call(this, at);
    };
"""


def outline(page, selector="body"):
    """Each visible element with its own words, and with # for each number.

    What tells of a gap in the signal is left out, since a busy machine makes one now and then.
    """
    lines = page.locator(selector).evaluate(OUTLINE)
    return [" ".join(re.sub(r"[−-]?\w*\d\w*(\.\d+)?", "#", line).split()) for line in lines]


def visit(page, patient, code):
    """What was to be seen at each moment, and all that was heard."""
    seen = {}

    def note(moment, line=None):
        if line:
            expect(patient.get_by_text(line)).to_be_visible()
            seen[f"{moment}, for the patient"] = outline(patient, "main")
        seen[moment] = outline(page)

    fill_in(page, code)
    page.get_by_label("Play a tone").check()
    press(page, "Check the signal")
    expect(page.locator(".prescribed")).to_contain_text("AllocationHidden")
    seen["protocol"] = outline(page, ".prescribed")
    for step in ("Use that calibration", "Try it out", "Start the session"):
        press(page, step)
    expect(button(page, "Arm")).to_be_enabled()
    note("disarmed", "Relax")
    page.evaluate("heard = []")
    press(page, "Arm")
    expect(patient.locator(".evidence:not(.idle)")).to_be_visible()
    expect(page.get_by_text("The robot completes the movement.")).to_be_visible()
    expect(patient.locator(".evidence.reached")).to_be_visible()
    note("moving", "Well done")
    expect(page.get_by_text("The robot brings the joint back to the start.")).to_be_visible()
    note("returning", "Stay loose. The robot brings you back")
    heading(page, "The dose is done")
    expect(page.get_by_text("From the next visit on")).to_be_visible()
    note("done", "That was your first visit")
    seen["sounds"] = page.evaluate("heard")
    press(page, "End session")
    heading(page, "The session has ended")
    expect(page.get_by_text("From the next visit on")).to_be_visible()
    note("ended", "Please relax")
    for name in ("Session report", "Progress across days"):
        seen[name] = outline(report := open_report(page, name))
        report.close()
        page.bring_to_front()
    press(page, "New session")
    return seen


def test_nothing_on_a_screen_or_in_a_report_tells_the_arms_apart(page, tmp_path, private_home):
    install_protocol(private_home, **TRIAL).with_name("arms.csv").write_text(
        "patient,arm\nP1,active\nP2,sham"
    )
    for code in ("P1", "P2"):
        plant_calibration(choices_with(patient=code))
    sent = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda text: sent.append(text)))
    page.add_init_script(LISTEN)
    with running_console(tmp_path, quick_setup(assist=RANGE)) as console:
        page.goto(console.address)
        (patient := page.context.new_page()).goto(f"{console.address}patient.html")
        page.bring_to_front()
        active, sham = visit(page, patient, "P1"), visit(page, patient, "P2")
    for moment in active:
        assert sham[moment] == active[moment], moment
    named = re.findall('(?i):"(active|sham)"', "".join(sent))
    assert active["sounds"] and len(sent) > 100 and named == []
    arms = [
        read_session(course_of(choices_with(patient=code)).sessions()[0]).allocation.arm
        for code in ("P1", "P2")
    ]
    assert arms == ["active", "sham"]
