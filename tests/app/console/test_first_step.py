"""Picking the patient and the course."""

import pytest
from playwright.sync_api import expect

from rtbci_calibration.patients.choices import Prescription
from rtbci_calibration.patients.screen import Screen, keep_screen, screen_of
from tests.support.clinician import button, choose, fill_in, heading, press, tab_to, type_in
from tests.support.console import (
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)


def test_what_was_chosen_stays_until_a_course_is_picked(page, tmp_path, private_home):
    install_protocol(private_home)
    for choices in (choices_with(patient="P1", side="left", false_per_min=0.2), choices_with(patient="P2")):
        course_of(choices).remember(choices, Prescription(limits={}))
        plant_calibration(choices)
    code, exercise = page.get_by_label("Patient code"), page.get_by_role("combobox", name="Exercise")
    budget, courses = (
        page.get_by_label("False starts"),
        page.get_by_label("Returning patients").get_by_role("button"),
    )
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        expect(courses).to_have_count(2)
        choose(exercise, "knee")
        type_in(code, "P17")
        press(page, "Reports")
        page.get_by_text("P1", exact=True).click()
        expect(page.locator(".course-reports")).to_contain_text("Left side · Short wrist")
        expect(page.locator(".course-reports td")).to_contain_text(["Full calibration", "Ready"])
        press(page, "Back")
        for _ in ("after Back", "after a reload"):
            expect(page.get_by_text("A new course")).to_be_visible()
            assert [field.input_value() for field in (code, exercise, budget)] == ["P17", "knee", "0.5"]
            expect(page.get_by_role("radio", name="Right")).to_be_checked()
            page.reload()

        type_in(code, "p1")
        expect(courses).to_contain_text(["Left side · Short wristLast visit"])
        courses.click()
        expect(page.get_by_text("The course goes on")).to_be_visible()
        assert [field.input_value() for field in (code, exercise, budget)] == ["P1", "short", "0.2"]
        tab_to(code)
        page.keyboard.press("Enter")
        heading(page, "Check the signal")
        expect(page.locator(".who")).to_contain_text("P1 · Left side")

        press(page, "Full calibration")
        tab_to(box := page.get_by_label("The limb is strapped in"))
        page.keyboard.press("Enter")
        expect(box).to_be_checked()
        tab_to(button(page, "Move the limb"))


def personal(page):
    return [page.get_by_label(name) for name in ("Show everything on", "False starts", "Play a tone")]


def expect_personal(page, attends, budget, tone):
    side, false_starts, tones = personal(page)
    expect(side).to_have_value(attends, timeout=10_000)
    expect(false_starts).to_have_value(budget, timeout=10_000)
    expect(tones).to_be_checked(checked=tone, timeout=10_000)


def choose_personal(page):
    side, false_starts, tones = personal(page)
    choose(side, "left")
    choose(false_starts, "0.2")
    tones.click()


def test_what_was_chosen_for_a_patient_with_no_visit_is_theirs_alone(page, tmp_path, private_home):
    install_protocol(private_home)
    (private_home / "languages").mkdir()
    (private_home / "languages" / "deutsch.toml").write_text('language = "de"')
    code, language = page.get_by_label("Patient code"), page.get_by_label("Language")
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page)
        choose(language, "deutsch")
        choose_personal(page)
        press(page, "Check the signal")
        press(page, "Back")
        expect_personal(page, "left", "0.2", True)
        type_in(code, "P018")
        expect_personal(page, "both", "0.5", False)
        expect(language).to_have_value("english")

    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        tab_to(code)
        page.keyboard.type("p017\n")  # with no time to look at the form
        heading(page, "Check the signal")
        press(page, "Back")
        expect_personal(page, "left", "0.2", True)
    assert screen_of(course_of().patient) == Screen(language="deutsch", attends="left")
    assert (course_of().recall().choices.false_per_min, course_of().recall().choices.tone) == (0.2, True)


def test_typing_through_another_patients_code_neither_resets_nor_borrows(page, tmp_path, private_home):
    install_protocol(private_home)
    other = choices_with(patient="P1", false_per_min=1, tone=True)
    course_of(other).remember(other, Prescription(limits={}))
    keep_screen(course_of(other).patient, Screen(attends="right"))
    plant_calibration(other)
    code = page.get_by_label("Patient code")
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page, code="")
        choose(personal(page)[0], "left")
        type_in(code, "P1")
        expect_personal(page, "right", "1", True)
        page.keyboard.type("7")
        page.keyboard.press("Tab")
        expect_personal(page, "left", "0.5", False)
        page.reload()
        expect_personal(page, "left", "0.5", False)
        type_in(code, "P18")
        expect_personal(page, "both", "0.5", False)


@pytest.mark.parametrize("height", [768, 650])
def test_the_epilepsy_tick_box_is_in_view(page, tmp_path, height):
    page.set_viewport_size({"width": 1366, "height": height})
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page, exercise="ssvep")
        box = page.get_by_label("I have checked")
        at = box.bounding_box()
        assert box.evaluate("(box, {x, y}) => document.elementFromPoint(x + 5, y + 5) === box", at)
