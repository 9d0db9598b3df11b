import pytest

from rtbci.app.setup import load_setup
from rtbci.common.errors import UserError

TIDY = """\
# Raum für Übungen
eeg = "lsl:Verstärker"

[files]
duration_s = 4.5
rename = { T1 = "left", T2 = "right" }

[lsl]
network = true
"""


def load(tmp_path, content, **flags):
    path = tmp_path / "setup.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_setup(path, **flags)


@pytest.mark.parametrize(
    "content",
    [
        *(TIDY.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TIDY.replace("\n", "\r\n\r\n"),
        TIDY.replace("4.5", "4,5"),
        TIDY.replace("4.5", "4,5;").replace("#", ";"),
        TIDY.replace('"lsl:Verstärker"', "“lsl:Verstärker”").replace("true", "TRUE"),
        "Therapy room 2, Monday\n\n" + TIDY,
    ],
    ids=range(10),
)
def test_a_set_up_reads_the_same_however_it_was_saved(tmp_path, content):
    setup = load(tmp_path, content)
    assert (setup.eeg, setup.files.duration_s, setup.lsl.network) == ("lsl:Verstärker", 4.5, True)


@pytest.mark.parametrize(("encoding", "is_guessed"), [("ascii", False), ("utf-8", False), ("cp1252", True)])
def test_only_a_code_page_is_pointed_out(tmp_path, caplog, encoding, is_guessed):
    load(tmp_path, TIDY.encode(encoding, "ignore"))
    assert ("is read as" in caplog.text) == is_guessed


def test_flags_win_and_leave_the_rest(tmp_path):
    setup = load(tmp_path, TIDY, eeg=None, emg="sim", files={"duration_s": None, "rename": {"T2": "up"}})
    assert (setup.eeg, setup.emg, setup.files.duration_s) == ("lsl:Verstärker", "sim", 4.5)
    assert setup.files.rename == {"T1": "left", "T2": "up"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration_s", "duraton", r"line 5: there is no setting files\.duraton\. Did you mean duration_s\?"),
        ("[files]", "[file]", r"line 4: .*Did you mean files\?"),
        ("network = true", 'serial = "COM3"', "line 9: .*It belongs at the top"),
        ("[files]", "", r"line 5: .*It belongs under \[files\]"),
        ("4.5", "-1", r'line 5: files\.duration_s cannot be "-1"'),
        ("4.5", "1,500", "line 5: .*decimals or thousands"),
        ("4.5", "4 s", 'line 5: cannot read "duration_s = 4 s"'),
        ('eeg = "', 'eeg "', "line 2: cannot read"),
        ("lsl:Verstärker", r"file:C:\new\trial.edf", "line 2: .*single quotes"),
        ("# Raum", "version = 2\nnovelty = 1 #", "version 2.*Upgrade rtbci"),
        ("Raum", "\0\0", "line 1: this is not text"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, TIDY.replace(old, new))


def test_a_wrong_flag_and_a_missing_or_huge_file(tmp_path):
    with pytest.raises(UserError, match=r'files\.unit cannot be "ohm"\. Use V, mV or uV'):
        load_setup(None, files={"unit": "ohm"})
    with pytest.raises(UserError, match="No such file"):
        load_setup(tmp_path / "gone.toml")
    with pytest.raises(UserError, match="limit of 1 MB"):
        load(tmp_path, "#" * 1_000_001)


@pytest.mark.parametrize(
    "text",
    [
        "top_speed 0.2\nversion = 1\n",
        "Ward 3\nTop speed: 0,2\nversion = 1\n",
        "[limits]\ntop_speed = true\n",
        "[files]\nduration_s = true\n",
        "[limits\ntop_speed = 0.2\n",
        "limits\ntop_speed = 0.2\n",
        "[limits]\ntop_speed 0.2\n",
        "[limits]\ntop_speed = nan\n",
        "[limits]\ntop_speed = 0.2\ntop_speed = 1\n",
        "[limits]\ntop_speed =",
        "[limits]\n\0\0\0\0",
    ],
)
def test_a_limit_that_cannot_be_read_is_refused_and_never_a_default(tmp_path, text):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(UserError, match=r"a\.toml, line"):
        load_setup(tmp_path / "a.toml")


def test_no_line_end_hides_a_limit_in_a_comment_and_an_empty_file_is_pointed_out(tmp_path, caplog):
    (path := tmp_path / "a.toml").write_text("[limits]\n# gentle\u2028top_speed = 0.2\n", "utf-8")
    assert load_setup(path).limits.top_speed == 0.2
    path.write_text("")
    load_setup(path)
    assert "holds no settings" in caplog.text
