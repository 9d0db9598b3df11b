"""Cut, garbled and oversized files: a message, or the right values."""

import contextlib

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.stream.signals import Marker
from rtbci_drivers.files.read import inspect_recording, read_recording
from tests.support import formats
from tests.support.formats import SAMPLES, SAVERS


def read_or_refuse(path):
    """Each track's samples, or None after a refusal that names the file."""
    try:
        return [track.whole().samples for track in inspect_recording(path)[0].tracks]
    except UserError as error:
        assert path.stem in str(error)
        return None


def assert_is_start_of(found, whole):
    for samples, expected in zip(found or (), whole, strict=False):
        np.testing.assert_array_equal(samples, expected[: len(samples)])


@pytest.mark.parametrize("name", SAVERS)
def test_a_cut_file_is_refused_or_gives_its_first_samples(tmp_path, name):
    path = SAVERS[name](tmp_path / name)
    whole, data = read_or_refuse(path), path.with_name({"a.vhdr": "a.eeg", "a.set": "a.fdt"}.get(name, name))
    content, opened = data.read_bytes(), 0
    for size in [0, 3, 100, 300, *np.random.default_rng(0).integers(0, len(content), 25)]:
        data.write_bytes(content[:size])
        found = read_or_refuse(path)
        assert_is_start_of(found, whole)
        opened += found is not None
    assert opened > 15 or name in ("a_raw.fif", "a.set")


@pytest.mark.parametrize("name", ["own.xdf", "lab.xdf"])
@pytest.mark.parametrize("filled", [False, True])
def test_xdf_cut_at_any_byte_opens_up_to_its_last_whole_chunk(tmp_path, name, filled):
    path = SAVERS[name](tmp_path / name, samples=SAMPLES[:8], size=2, markers=[Marker(0, 1, "rest")])
    whole, content = read_or_refuse(path), path.read_bytes()
    ends = [content.index(chunk[-1].tobytes()) + chunk[-1].nbytes for chunk in np.split(whole[0], 4)]
    if name == "lab.xdf":
        ends = [end + 4 for end in ends]  # the sEMG value comes last
    for size in [*range(0, ends[1], 41), *range(ends[1], ends[3] + 30)]:
        path.write_bytes(content[:size] + bytes(4096 * filled))
        found = read_or_refuse(path)
        assert_is_start_of(found, whole)
        assert (len(found[0]) if found else 0) == 2 * sum(end <= size for end in ends), size


def test_our_xdf_gives_no_wrong_value_whichever_byte_is_spoilt(tmp_path, caplog):
    path = formats.save_own_xdf(tmp_path / "a.xdf", samples=SAMPLES[:8], size=2)
    whole, content = read_or_refuse(path), path.read_bytes()
    third = content.index(whole[0][4].tobytes())
    for at in [*range(content.index(b"</info>") + 7, len(content), 41), *range(third - 60, third + 140)]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :])
        assert_is_start_of(read_or_refuse(path), whole)
    assert "cut short or damaged" in caplog.text


@pytest.mark.parametrize("name", SAVERS)
def test_a_garbled_file_raises_nothing_but_a_message(tmp_path, name):
    path = SAVERS[name](tmp_path / name)
    content, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(25):
        garbled, at = bytearray(content), random.integers(0, min(len(content), 1500) - 16)
        garbled[at : at + 16] = random.bytes(16)
        path.write_bytes(garbled)
        refused += read_or_refuse(path) is None
    assert refused


def test_a_cut_edf_says_so(tmp_path, caplog):
    path = formats.save_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-100])
    assert read_recording(path).track("eeg").n_samples == 750
    assert "3 whole records, and its header says 4" in caplog.text


@pytest.mark.parametrize(
    ("at", "field", "message"),
    [
        (252, b"9999", "9999 channels, and the limit is 2048"),
        (244, b"0.000001", "samples a second, and the limit is 100000"),
        (244, b"99999999", "hours, and the limit is 48"),
        (244, b"0       ", "sampling rate"),
    ],
)
def test_sizes_past_the_limits_are_refused(tmp_path, at, field, message):
    path = formats.save_edf(tmp_path / "a.edf")
    content = path.read_bytes()
    path.write_bytes(content[:at] + field + content[at + len(field) :])
    with pytest.raises(UserError, match=message):
        read_recording(path)


def test_a_wild_time_stamp_is_refused(tmp_path):
    stamps = np.arange(1000) / 250 + 1e9 * (np.arange(1000) > 500)
    with pytest.raises(UserError, match="limit is 48"):
        read_recording(formats.save_lab_xdf(tmp_path / "a.xdf", stamps=stamps))


def test_things_that_are_no_recording(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0")
    formats.save_brainvision(tmp_path / "b.vhdr").with_suffix(".eeg").unlink()
    cases = {"a.mat": "format is not known", "gone.edf": "No such file", "": "a folder", "b.vhdr": r"b\.eeg"}
    for name, message in cases.items():
        with pytest.raises(UserError, match=message):
            read_recording(tmp_path / name)


@pytest.mark.parametrize(
    "last", ["Mk9=Comment,early,0,1,0", "Mk9=Comment,late,5000,1,0", "Mk9=Comment,long,900,500,0"]
)
@pytest.mark.parametrize("end", ["\n", ""])
def test_a_whole_brainvision_recording_is_not_called_cut(tmp_path, caplog, last, end):
    path = formats.save_brainvision(tmp_path / "a.vhdr")
    marks = path.with_suffix(".vmrk")
    marks.write_text(whole := marks.read_text("utf-8") + last + end, "utf-8")
    read_recording(path)
    assert "cut" not in caplog.text.replace(str(tmp_path), "")
    assert ("outside the signal" in caplog.text) == ("late" in last)
    marks.write_text(whole.rsplit(",", 2)[0], "utf-8")
    with contextlib.suppress(UserError):
        read_recording(path)
    assert "may be cut short" in caplog.text


def test_a_table_whose_last_number_happens_to_be_short_is_whole(tmp_path, caplog):
    values = [*np.arange(100) / 4, *np.arange(20) + 0.25, 7.5]
    (path := tmp_path / "a.csv").write_text(
        "time,C3 (uV)" + "".join(f"\n{n / 250},{v}" for n, v in enumerate(values))
    )
    assert read_recording(path).track("eeg").n_samples == len(values) and not caplog.text
