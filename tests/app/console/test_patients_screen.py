"""In Chromium: a patient who reads right to left, has neglect and hears the cues, and then their data."""

import json
import re
import wave
import zipfile
from pathlib import Path

import tomli_w
from playwright.sync_api import expect

from rtbci.session.log import read_session
from rtbci_calibration.languages.language import english_words
from tests.support.clinician import button, choose, fill_in, heading, press, set_dose, type_in
from tests.support.console import (
    SHORT,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
    running_console,
)

# Every text that the page ever holds, also those that only a screen reader gives.
WATCH = """() => {
  window.seen = new Set();
  const look = () => {
    const labels = [...document.querySelectorAll("[aria-label], [title]")].map((e) => e.ariaLabel ?? e.title);
    for (const text of [document.title, document.body.innerText, ...labels]) seen.add(text);
  };
  new MutationObserver(look).observe(document.body, {subtree: true, childList: true, characterData: true});
  look();
}"""
STATES = Path(__file__).with_name("every_state.js").read_text("utf-8")
VIEW = """() => new Promise((resolve) => {
  const socket = new WebSocket(new URL("feed", location.href.replace(/^http/, "ws")));
  socket.onmessage = ({data}) => (socket.close(), resolve(JSON.parse(data)));
})"""


def made_up(text):
    """Each Latin letter becomes a Hebrew one, which makes no language."""
    return re.sub(
        r"\{\w+\}|[A-Za-z]", lambda m: m[0] if len(m[0]) > 1 else chr(0x5D0 + ord(m[0].lower()) - 97), text
    )


def install_language(home, lacking=()):
    words = {key: made_up(text) for key, text in english_words().items() if key not in lacking}
    cues = {own["say"]: made_up(own["say"]) for own in SHORT["movements"]}
    (home / "languages" / "test").mkdir(parents=True, exist_ok=True)
    (home / "languages" / "test.toml").write_text(
        tomli_w.dumps({"language": "he", "words": words, "cues": cues}), "utf-8"
    )
    with wave.open(str(home / "languages" / "test" / "Relax.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(1600))


def expect_on_the_right(patient, *parts):
    for part in map(patient.locator, parts):
        expect(part).to_be_visible()
        assert part.bounding_box()["x"] > 0.4 * patient.viewport_size["width"]


def test_no_english_shows_everything_stands_on_one_side_and_the_data_can_be_kept_or_deleted(
    page, tmp_path, private_home
):
    install_protocol(private_home)
    install_language(private_home, lacking=["target"])
    plant_calibration()
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page)
        choose(page.get_by_label("Language"), "test")
        choose(page.get_by_label("Show everything on"), "right")
        page.get_by_text("Speak each cue").click()
        press(page, "Check the signal")
        expect(
            page.get_by_text("Test lacks these lines, which are shown in English: “Target”.")
        ).to_be_visible()
        install_language(private_home)
        press(page, "Back")
        page.evaluate("sessionStorage.clear()")
        page.reload()
        page.get_by_role("button", name="Right side · Short wrist").click()
        expect(page.get_by_label("Language")).to_have_value("test")
        press(page, "Check the signal")
        press(page, "Use that calibration")
        patient = page.context.new_page()
        patient.goto(f"{console.address}patient.html")
        expect(patient.get_by_text(made_up("Please relax"))).to_be_visible()
        patient.evaluate(WATCH)
        page.bring_to_front()
        with page.expect_response(re.compile("sound.*line=relax")) as heard:
            press(page, "Try it out")
        assert heard.value.ok
        expect(page.get_by_text("The patient reads: Relax")).to_be_visible()
        press(page, "Start the session")
        set_dose(page, 1)
        page.get_by_role("radio", name="Cued only").click()
        expect_on_the_right(patient, ".words", ".gauge", ".tally", ".limb")
        press(page, "Arm")
        heading(page, "The dose is done")

        expect_on_the_right(patient, ".words", ".comparison ol", ".comparison p")
        assert patient.locator(".stage").get_attribute("dir") == "rtl"
        texts = patient.evaluate("[...seen]") + patient.evaluate(STATES, patient.evaluate(VIEW))
        assert not re.findall("[A-Za-z]+", " ".join(texts))
        assert all(
            made_up(english_words()[key]) in " ".join(texts)
            for key in ("spasm", "stop", "returning", "take_a_break", "look_here")
        )

        press(page, "End session")
        expect(page.get_by_label("Kind")).to_be_visible()
        (record,) = course_of().sessions()
        session, setup = read_session(record), record.with_name("setup.toml").read_text("utf-8")
        assert session.about.protocol["title"] == "Short wrist" and session.about.devices["serial"] == "sim"
        assert (
            "cue_gated = true" in setup
            and "repetitions = 1" in setup
            and re.search(r"# After \d+ s: cue_gated true\n", setup)
        )
        assert json.loads(record.with_suffix(".figures.json").read_text())["repetitions"] == 1
        choose(page.get_by_label("Kind"), "score")
        type_in(page.get_by_label("Name, such as"), "Fugl-Meyer total")
        type_in(page.get_by_label("Value"), "31,5")
        page.keyboard.press("Enter")
        expect(page.get_by_role("cell", name="Fugl-Meyer total: 31.5")).to_be_visible()

        press(page, "Reports")
        page.get_by_text("With simulated visits").click()
        with zipfile.ZipFile(saved(page, "Export all patients’ tables", tmp_path / "tables.zip")) as tables:
            assert b"Fugl-Meyer total,31.5" in tables.read("notes.csv")
        page.get_by_text("P017", exact=True).click()
        pack = saved(page, "Pack into one file", tmp_path / "pack.zip")
        page.get_by_text("Delete this patient").click()
        press(page, "Delete P017 for good")
        expect(page.get_by_text("Nothing was deleted")).to_be_visible()
        type_in(page.get_by_label("Type the code again"), "p017")
        press(page, "Delete P017 for good")
        expect(page.get_by_text("The patient is deleted.")).to_be_visible()
        assert not [
            path
            for path in private_home.rglob("*")
            if "P017" in str(path) or (path.is_file() and b"P017" in path.read_bytes())
        ]
        with page.expect_file_chooser() as chooser:
            button(page, "Unpack a patient").click()
        chooser.value.set_files(pack)
        expect(page.get_by_text("P017 is unpacked.")).to_be_visible()
    assert record.exists()


def saved(page, link, path):
    path.write_bytes(
        page.request.get(page.get_by_role("link", name=link).evaluate("link => link.href")).body()
    )
    return path
