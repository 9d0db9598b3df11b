"""The language file, as a clinic's translator saves it."""

import re
import tomllib
from pathlib import Path

import pytest

from rtbci_calibration.languages.language import TEMPLATE, english_words, spoken
from rtbci_calibration.protocols.protocol import load_protocol, protocol_files
from rtbci_calibration.wizard import comparison, situation

HEBREW = (
    'language = "he"\n[words]\nrelax = "אבג"\nof_all = "דה {all}"\n[cues]\n"Bend your wrist down" = "וזח"\n'
)


def saved(home, text, encoding="utf-8"):
    (home / "languages").mkdir(exist_ok=True)
    (home / "languages" / "test.toml").write_bytes(text.encode(encoding))
    return spoken("test", ["Bend your wrist down"])


def test_the_template_has_every_line_and_every_shipped_cue_and_no_translation():
    template = tomllib.loads(TEMPLATE.read_text("utf-8"))
    assert list(template["words"]) == list(english_words())
    assert all(f"# {text}\n{key} = " in TEMPLATE.read_text("utf-8") for key, text in english_words().items())
    assert set(template["cues"]) == {say for name in protocol_files() for say in load_protocol(name).cues}
    assert not any([*template["words"].values(), *template["cues"].values()])


def test_the_pages_use_every_line():
    static = Path(__file__).parents[2] / "rtbci" / "app" / "console" / "static"
    files = [*static.rglob("*.js"), Path(situation.__file__), Path(comparison.__file__)]
    used = set(re.findall(r'"(\w+)"', "".join(path.read_text("utf-8") for path in files)))
    assert set(english_words()) <= used


def test_a_missing_line_falls_back_on_english_and_is_named(private_home):
    found = saved(private_home, HEBREW)
    assert [found["lines"][key]["text"] for key in ("relax", "cue:Bend your wrist down", "stop")] == [
        "אבג",
        "וזח",
        "Stop",
    ]
    assert found["direction"] == "rtl" and "Stop" in found["missing"] and "Relax" not in found["missing"]
    assert spoken("english", ["Bend"])["missing"] == []


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-16"),
        ("relax =", "Relax\u200f =", "utf-8-sig"),
        ('"אבג"', "“אבג”", "utf-8"),
        ("Bend your wrist down", "bend your  wrist down.", "utf-8"),
    ],
)
def test_a_file_as_an_editor_saves_it_reads_the_same(private_home, old, new, encoding):
    assert saved(private_home, HEBREW.replace(old, new), encoding) == saved(private_home, HEBREW)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("{all}", "{alle}", "of_all must have {all}"),
        ("relax =", "relaks =", 'no line "relaks"'),
        ('"he"', '"Hebrew"', "line 1"),
        ("relax = ", "relax ", "line 3"),
    ],
)
def test_a_mistake_is_named_and_the_screen_stays_in_english(private_home, old, new, said):
    found = saved(private_home, HEBREW.replace(old, new))
    assert said in found["mistake"] and found["lines"]["relax"]["text"] == "Relax"
