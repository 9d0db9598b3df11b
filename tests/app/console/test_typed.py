"""In Chromium: nothing that the clinician typed is lost without a word, and a note stays readable."""

from datetime import date

import pytest
from playwright.sync_api import expect

from rtbci_calibration.patients.notes import add_note, notes_of
from tests.support.clinician import button, fill_in, heading, press, type_in
from tests.support.console import course_of, install_protocol, plant_calibration, quick_setup, running_console

SOON_MS = 10_000


@pytest.fixture
def console(page, tmp_path, private_home):
    install_protocol(private_home)
    plant_calibration()
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        yield console


def start_session(page):
    fill_in(page)
    for step in ("Check the signal", "Use that calibration", "Try it out", "Start the session"):
        press(page, step)


def open_notes(page):
    press(page, "Reports")
    heading(page, "Reports")
    page.get_by_text("P017", exact=True).click()
    page.get_by_text("Notes, adverse events and scores").click()


def test_a_dose_that_was_typed_outlives_arm_and_a_reload_and_is_said_to_be_unused(page, console):
    start_session(page)
    press(page, "Set a dose")
    type_in(repetitions := page.get_by_label("Repetitions"), "7")
    press(page, "Arm")
    heading(page, "Armed")
    expect(unused := page.get_by_text("The dose that you typed is not in use")).to_be_visible(timeout=SOON_MS)
    page.reload()
    press(page, "Set a dose")
    expect(repetitions).to_have_value("7")
    press(page, "Cancel")
    press(page, "Set a dose")
    expect(repetitions).to_have_value("10")
    press(page, "Cancel")
    expect(unused).to_be_hidden()


def test_leaving_a_note_that_was_not_added_asks_first(page, console):
    start_session(page)
    press(page, "End session")
    type_in(text := page.get_by_label("Text"), "Pain in the wrist")
    for way_out in ("New session", "Reports", "Close rtbci"):
        press(page, way_out)
        expect(page.get_by_text("has not been added")).to_be_in_viewport(timeout=SOON_MS)
        page.keyboard.press("Enter")  # lands on Cancel
        expect(text).to_be_focused()
    page.once("dialog", lambda question: question.dismiss())
    with page.expect_event("dialog"):
        page.evaluate("setTimeout(() => location.reload())")  # the browser's own button cannot be pressed
    expect(text).to_have_value("Pain in the wrist")
    press(page, "Add")
    expect(text).to_have_value("")
    type_in(text, "A slip of the finger")
    press(page, "New session")
    press(page, "Discard")
    heading(page, "Who is training today?")
    assert [note.text for note in notes_of(course_of())] == ["Pain in the wrist"]


def test_withdrawing_a_note_asks_first(page, console):
    add_note(course_of(), "adverse event", date.today(), "Pain in the wrist")
    open_notes(page)
    press(page, "Withdraw")
    expect(button(page, "Cancel")).to_be_focused(timeout=SOON_MS)
    page.keyboard.press("Enter")
    assert not notes_of(course_of())[0].withdrawn
    press(page, "Withdraw")
    press(page, "Withdraw it")
    expect(page.get_by_role("cell", name="Withdrawn")).to_be_visible()


def test_a_long_note_keeps_its_lines_and_leaves_the_other_columns_whole(page, console):
    for text in ("Short", "One\nTwo\nThree", "word " * 300 + "x" * 600):
        add_note(course_of(), "adverse event", date.today(), text)
    open_notes(page)
    expect(page.locator(".notes tr")).to_have_count(3)
    n_lines = """rows => rows.map((row) => [...row.cells].slice(0, 3).map((cell) => {
        const range = document.createRange();
        range.selectNodeContents(cell);
        return new Set([...range.getClientRects()].map(({top}) => top)).size;
    }))"""
    short, broken, long = page.locator(".notes tr").evaluate_all(n_lines)
    assert (short, broken, long[:2]) == ([1, 1, 1], [1, 1, 3], [1, 1])
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
