"""Everything that docs/devices.md shows, and plug-ins by way of its example driver."""

import importlib
import re
import shlex
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from rtbci.app.setup import Setup, load_setup
from rtbci.app.sources import find_devices
from rtbci.common.errors import UserError
from rtbci_drivers.brainflow.settings import BrainFlowSettings
from rtbci_drivers.lsl.settings import LslSettings
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.amplifiers import collect, unique_name
from tests.support.waiting import rtbci, wait_for

PAGE = (Path(__file__).parents[3] / "docs" / "devices.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


LSL_SETUP, BRAINFLOW_SETUP, ENTRY_POINT = blocks("toml")


@pytest.fixture
def driver(tmp_path, monkeypatch):
    """The page's driver, installed as a package."""
    (tmp_path / "acme_driver.py").write_text(blocks("python")[0])
    (metadata := tmp_path / "acme-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: acme\nVersion: 1\n")
    ((group, entries),) = tomllib.loads(ENTRY_POINT)["project"]["entry-points"].items()
    (metadata / "entry_points.txt").write_text(f"[{group}]\nacme = {entries['acme']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("acme_driver").Amplifier
    del sys.modules["acme_driver"]


def test_the_commands_run():
    devices, simulate = (rtbci(*shlex.split(block)[1:]).stdout for block in blocks("sh"))
    assert "2 sEMG at 1000 Hz: flexor, extensor" in devices
    assert simulate == "--eeg lsl:patient-eeg --emg lsl:patient-emg\n"


def test_every_setting_is_on_the_page():
    names = {*LslSettings.model_fields, *BrainFlowSettings.model_fields, *PatientSettings.model_fields}
    assert {name for name in names if not re.search(rf"`{name}[`.]", PAGE)} == set()


def test_the_lsl_set_up_opens_a_bare_stream(outlet, opened, tmp_path):
    amp = outlet(unique_name(), "abcdefgh", named=False, units=None)
    (tmp_path / "setup.toml").write_text(LSL_SETUP.replace("obci_eeg1", amp.name))
    (source,) = opened(config=tmp_path / "setup.toml")
    assert [len(stream.channels) for stream in source.streams] == [5, 2]


def test_the_brainflow_set_up_fits_its_board(tmp_path):
    (tmp_path / "setup.toml").write_text(BRAINFLOW_SETUP)
    (board,) = (d for d in find_devices(load_setup(tmp_path / "setup.toml")) if d.source == "brainflow:cyton")
    assert [(stream.rate_hz, len(stream.channels)) for stream in board.streams] == [(250, 5), (250, 2)]


def test_a_plug_in_is_listed_read_and_reconnected(driver, opened, monkeypatch, caplog):
    (device,) = (d for d in find_devices(Setup()) if d.source == "acme:usb0")
    (source,) = opened(eeg="acme:usb0", emg="acme:usb0")
    assert source.streams == device.streams
    samples, times = collect(source, 300)["eeg"]
    assert samples.std() == pytest.approx(20, rel=0.2)
    assert np.median(np.diff(times)) == pytest.approx(0.002, rel=0.06)

    with monkeypatch.context() as patch:
        patch.setattr(driver, "pull", lambda *_: (np.zeros((3, 10)), None))
        wait_for(lambda: not source.read(0.05) and "samples of shape (3, 10)" in caplog.text)
    assert collect(source, 100)["eeg"][1][-1] > times[-1]


def test_a_plug_in_that_fails_gives_a_message(driver, opened, monkeypatch):
    monkeypatch.delattr(driver, "unit")
    with pytest.raises(UserError, match=r"acme:usb0 does not describe itself.*unit"):
        opened(eeg="acme:usb0")
    monkeypatch.setattr(driver, "__init__", lambda _, address: Path(address).read_bytes())
    with pytest.raises(UserError, match="acme:unplugged does not open"):
        opened(eeg="acme:unplugged", timeout_s=0)
    with pytest.raises(UserError, match="or acme:ADDRESS"):
        opened(eeg="acne:usb0")
