"""What Windows is reported to do, imitated. `make windows` runs the Windows build itself."""

import mimetypes
import os
from contextlib import closing

import httpx
import pytest

from rtbci.app import checkup
from rtbci.app.console.equipment import Clinic
from rtbci.app.console.launch import serving
from rtbci.app.setup import Setup
from rtbci.common import storage
from rtbci.common.errors import UserError
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view


def refuse(monkeypatch, name, times):
    """The function `name` of `os` is denied so many times. Returns its calls."""
    calls, real = [], getattr(os, name)

    def denied(*arguments, **options):
        calls.append(arguments)
        if len(calls) <= times:
            raise PermissionError(13, "Access is denied")
        return real(*arguments, **options)

    monkeypatch.setattr(os, name, denied)
    return calls


def test_a_save_outwaits_a_virus_scanner_but_not_a_program_that_keeps_the_file(tmp_path, monkeypatch):
    refuse(monkeypatch, "replace", 3)
    storage.write_atomically(tmp_path / "file", b"first")
    refuse(monkeypatch, "replace", 100)
    with pytest.raises(UserError, match="Access is denied"):
        storage.write_atomically(tmp_path / "file", b"second")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    opened, made = refuse(monkeypatch, "open", 100), refuse(monkeypatch, "mkdir", 100)
    with pytest.raises(UserError, match="Access is denied"), storage.scratch_folder(tmp_path, "a"):
        pass
    assert len(made) == 1
    with pytest.raises(UserError, match="Access is denied"):
        storage.write_atomically(tmp_path / "file", b"")
    assert checkup.disk(Setup(record=tmp_path)).grade == "FAIL"
    assert len(opened) == 2


def test_a_data_folder_that_goes_with_the_store_s_python_is_named(tmp_path, monkeypatch):
    with closing(Wizard(Clinic(Setup()))) as wizard:
        assert view(wizard)["store_warning"] is None
        real = tmp_path / "Packages/PythonSoftwareFoundation.Python.3.13_qbz5n2kfra8p0/LocalCache/Local/rtbci"
        real.mkdir(parents=True)
        (tmp_path / "rtbci").symlink_to(real)
        monkeypatch.setenv("RTBCI_HOME", str(tmp_path / "rtbci"))
        assert str(real) in view(wizard)["store_warning"]
    found = next(checkup.privacy(Setup()))
    assert found.grade == "warn" and "Microsoft Store" in found.text


def test_the_console_s_files_have_their_types_whatever_the_registry_says():
    types = {"css/base.css": "text/css", "console.js": "text/javascript", "index.html": "text/html"}
    for name in types:
        mimetypes.add_type("text/plain", name[name.index(".") :])
    with serving(Wizard(None), None, browser=False) as address:
        for name, expected in types.items():
            assert httpx.get(address + name, trust_env=False).headers["content-type"].startswith(expected)
