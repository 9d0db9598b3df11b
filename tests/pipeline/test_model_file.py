import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.pipeline.model import load_model, save_model
from tests.support.signals import model


@pytest.fixture
def path(tmp_path):
    save_model(model("ntd"), tmp_path / "model.rtbci")
    return tmp_path / "model.rtbci"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        entries = {entry: archive.read(entry) for entry in archive.namelist()}
    entries[name] = change(entries[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for entry, content in entries.items():
            archive.writestr(entry, content)


def test_a_cut_or_garbled_file_is_called_damaged(path):
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    for content in (
        b"",
        b"hello",
        whole[:middle],
        whole[:-9],
        whole[:middle] + bytes(400) + whole[middle + 400 :],
    ):
        path.write_bytes(content)
        with pytest.raises(UserError, match="damaged"):
            load_model(path)


def test_a_missing_or_newer_file_says_so(path):
    with pytest.raises(UserError, match="No such file"):
        load_model(path.with_name("other"))
    rewrite(path, "model.json", lambda text: json.dumps(json.loads(text) | {"version": 99}))
    with pytest.raises(UserError, match="newer rtbci"):
        load_model(path)


@pytest.mark.parametrize("array", [np.array([{}]), np.ones((3, 3)), np.full((6, 5), np.nan)])
def test_a_pickle_or_an_array_that_does_not_fit_is_refused(path, array):
    file = io.BytesIO()
    np.save(file, array)
    rewrite(path, "0.npy", lambda _: file.getvalue())
    with pytest.raises(UserError, match="damaged"):
        load_model(path)


def test_a_file_that_unpacks_past_the_limit_is_refused(path):
    rewrite(path, "0.npy", lambda _: bytes(257 * 2**20))
    with pytest.raises(UserError, match="limit of 256 MiB"):
        load_model(path)


def test_a_failed_save_leaves_the_old_model(path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(UserError, match="No space left"):
        save_model(model(), path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def edited(part, path, value):
    """A copy with the field at this path, such as `muscle.onset.start`, or all of its entries, changed."""
    name, _, further = path.partition(".")
    if isinstance(part, tuple):
        return tuple(edited(own, further, value) if n == int(name) else own for n, own in enumerate(part))
    old = getattr(part, name)
    new = edited(old, further, value) if further else np.full_like(old, value) if np.ndim(old) else value
    return replace(part, **{name: new})


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("muscle.onset.start", 0),
        ("muscle.onset.notice", -1),
        ("muscle.onset.steepness", "3"),
        ("muscle.baseline.resting", 0),
        ("muscle.baseline.rise_s", 0),
        ("muscle.activation.spasm_factor", 1e9),
        ("muscle.levels.rate_hz", 10**9),
        ("fusions.0.thresholds.start", -100.0),
        ("fusions.0.thresholds", None),
        ("fusions.0.rule", "other"),
        ("fusions.1.thresholds.start", 0.0),
        ("fusions.1.brain.scale.discrimination_sd", 0.0),
    ],
)
def test_a_value_that_no_fit_gives_is_refused(tmp_path, field, value):
    eeg_second = sorted(model().fusions, key=lambda fusion: (len(fusion.kinds) == 1, fusion.kinds))
    save_model(edited(replace(model(), fusions=tuple(eeg_second)), field, value), tmp_path / "model.rtbci")
    with pytest.raises(UserError, match=r"damaged.*(outside|wrong type|rest would pass)"):
        load_model(tmp_path / "model.rtbci")
