"""A fitted model, and its file: a zip of `model.json` and numbered .npy arrays, never a pickle."""

import dataclasses
import importlib
import io
import json
import math
import pkgutil
import zipfile
import zlib
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np

from rtbci import __version__
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.storage import write_atomically
from rtbci.detectors.hybrid import Trigger
from rtbci.detectors.muscle.detector import MuscleDetector
from rtbci.features.stage import STORED, apply, stored
from rtbci.pipeline.effort import Effort
from rtbci.pipeline.ensemble import Fusion, Member
from rtbci.pipeline.memory import Day
from rtbci.pipeline.model_values import check_values
from rtbci.pipeline.older_formats import upgraded
from rtbci.pipeline.preprocessing import Montage
from rtbci.pipeline.quality import Bounds
from rtbci.pipeline.recentring import Recentring
from rtbci.pipeline.scalp_muscle import ScalpMuscleWatch
from rtbci.pipeline.summary import Summary
from rtbci.stream.signals import REST, Kind

FORMAT, VERSION = "rtbci-model", 5
LARGEST_BYTES = 256 * 2**20
_STORED_PACKAGES = (
    "rtbci.features",
    "rtbci.classifiers",
    "rtbci.decoders",
    "rtbci.detectors",
    "rtbci.pipeline",
)


@stored("model")
class Model:
    """Everything that decoding needs. Rest is the first class. Each use of the modalities has a fusion,
    that of all together first. A model whose muscles were refreshed keeps its full `calibration`, from which
    every later refresh starts. `memory` is the labelled EEG that it was fitted on, oldest first, for later
    visits to learn from as well. Decoding does not use it. The decoders see the EEG after its `recentring`.
    Flicker alone has none and no `scalp_watch`, and nor have models up to format 4.
    """

    classes: tuple[str, ...]
    montages: dict[Kind, Montage]
    bounds: dict[Kind, Bounds]
    members: tuple[Member, ...]
    fusions: tuple[Fusion, ...]
    effort: Effort | None
    summary: Summary
    patient: str | None
    created: str
    muscle: MuscleDetector | None = None
    calibration: "Model | None" = None
    memory: tuple[Day, ...] = ()
    recentring: Recentring | None = None
    scalp_watch: ScalpMuscleWatch | None = None

    def fusion(self, kinds: Iterable[Kind]) -> Fusion | None:
        return self._fusion_of.get(frozenset(kinds).intersection(self.montages))

    @cached_property
    def _fusion_of(self) -> dict[frozenset[Kind], Fusion]:
        return {frozenset(fusion.kinds): fusion for fusion in reversed(self.fusions)}

    @property
    def members_in_use(self) -> list[Member]:
        """Those that a step runs while every modality is sound."""
        whole, eeg = self.fusions[0], self.fusion(["eeg"])
        weights = whole.weights + (eeg.weights if eeg and whole.hears_eeg else 0)
        return [member for member, weight in zip(self.members, weights, strict=True) if weight]

    def may_command(self, kinds: Iterable[Kind]) -> bool:
        """Whether these modalities, with no other, may drive the robot."""
        fusion = self.fusion(kinds)
        return fusion is not None and fusion.cleared


def save_model(model: Model, path: Path | str) -> None:
    """Write a model atomically, readable by its owner only.

    Parameters
    ----------
    model : Model
    path : path
        A file that is there is replaced.
    """
    arrays: list[Array] = []
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "model": _pack(model, arrays),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("model.json", json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            # Stored EEG hardly shrinks, and takes long to try.
            archive.compression = zipfile.ZIP_STORED if array.dtype == np.float16 else zipfile.ZIP_DEFLATED
            with archive.open(f"{number}.npy", "w") as file:
                np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)
    write_atomically(Path(path), buffer.getvalue())


def load_model(path: Path | str, try_members: bool = True, with_memory: bool = True) -> Model:
    """Read a model file. A missing, damaged or newer one raises UserError.

    Parameters
    ----------
    path : path
    try_members : bool
        Run each decoder once, to see that it fits. That may compile kernels.
    with_memory : bool
        Also read the earlier trials, which only a later fit needs.

    Returns
    -------
    Model
    """
    try:
        with Path(path).open("rb") as file:
            try:
                model = _read(zipfile.ZipFile(file), path, with_memory)
                check_values(model)
                _check(model, try_members)
                return model
            except (zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, AttributeError,
                    EOFError, RuntimeError, OSError, ArithmeticError, MemoryError) as error:  # fmt: skip
                raise UserError(
                    f"{path} is damaged or is not an rtbci model ({error}). Restore it or train again."
                ) from error
    except OSError as error:
        raise UserError(f"Cannot read the model {path}: {error.strerror}. Check the path.") from error


def _read(archive: zipfile.ZipFile, path: Path | str, with_memory: bool) -> Model:
    if sum(entry.file_size for entry in archive.infolist()) > LARGEST_BYTES:
        raise UserError(f"{path} unpacks to more than the limit of {LARGEST_BYTES >> 20} MiB for a model.")
    document = json.loads(archive.read("model.json"))
    if document["format"] != FORMAT:
        raise ValueError("unknown format")
    if document["version"] > VERSION:
        raise UserError(
            f"{path} was written by a newer rtbci (format version {document['version']}; "
            f"this one reads up to {VERSION}). Upgrade rtbci."
        )
    if not with_memory:
        document["model"]["fields"].pop("memory", None)
    return _unpack(document["model"], archive, document["version"])


def _check(model: Model, try_members: bool) -> None:
    """The pieces must fit each other before a robot depends on them."""
    n_classes = len(model.classes)
    if model.calibration:
        _check(model.calibration, try_members=False)
    if model.classes[0] != REST or model.fusion(model.montages) is None:
        raise ValueError("its parts do not fit together")
    if any(montage.sections.shape[1:] != (5,) for montage in model.montages.values()):
        raise ValueError("a filter is malformed")
    if any(model.bounds[kind].table.shape != (5, len(m.channels)) for kind, m in model.montages.items()):
        raise ValueError("the bounds do not fit the channels")
    for fusion in model.fusions:
        if len(fusion.weights) != len(model.members) or not fusion.weights.any():
            raise ValueError("a fusion does not fit the members")
        if not _has_its_detectors(model, fusion):
            raise ValueError("a fusion lacks its detector")
        by_eeg = (fusion.thresholds, fusion.cued) if fusion.brain else fusion.brain_thresholds or ()
        if any(own and own.start <= 0 for own in by_eeg):
            raise ValueError("a threshold is so low that rest would pass it")
    if model.muscle and not model.muscle.fits(n_classes, model.montages["emg"].info):
        raise ValueError("the muscle detector does not fit the classes and leads")
    if not all(own.fits(model.montages["eeg"]) for own in (model.recentring, model.scalp_watch) if own):
        raise ValueError("the EEG's spatial filters do not fit its electrodes")
    if not all(day.is_whole(n_classes) for day in model.memory):
        raise ValueError("its earlier trials are malformed")
    silence = {
        kind: np.zeros((1, len(m.channels), m.rate_hz), np.float32) for kind, m in model.montages.items()
    }
    for member in model.members if try_members else ():
        if apply(member.stages, {kind: silence[kind] for kind in member.kinds}).shape != (1, n_classes):
            raise ValueError(f"{member.name} does not fit the classes")


def _has_its_detectors(model: Model, fusion: Fusion) -> bool:
    if fusion.rule == "brain":
        return bool(fusion.brain and fusion.brain.is_whole())
    eeg = model.fusion(["eeg"])
    if fusion.hears_eeg and not (
        eeg and eeg.rule == "brain" and ("brain" not in fusion.triggers or fusion.brain_thresholds)
    ):
        return False
    triggers_fit = len(fusion.triggers) in (0, len(model.classes) - 1) and set(fusion.triggers) <= set(
        get_args(Trigger)
    )
    if fusion.rule == "guarded" and set(fusion.triggers) != {"brain"}:
        return False
    return fusion.rule in ("muscle", "hybrid", "guarded") and triggers_fit and model.muscle is not None


def _pack(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple | list):
        return [_pack(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"map": {key: _pack(item, arrays) for key, item in value.items()}}
    if dataclasses.is_dataclass(value):
        tag = next(tag for tag, cls in STORED.items() if cls is type(value))
        fields = {
            field.name: _pack(getattr(value, field.name), arrays) for field in dataclasses.fields(value)
        }
        return {"type": tag, "fields": fields}
    return value


def _unpack(value: Any, archive: zipfile.ZipFile, version: int) -> Any:
    if isinstance(value, list):
        return tuple(_unpack(item, archive, version) for item in value)
    if isinstance(value, int | float) and not abs(value) < 1e100:
        raise ValueError("a number is NaN or far too large")
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _array(archive.read(f"{value['array']}.npy"))
    if "map" in value:
        return {key: _unpack(item, archive, version) for key, item in value["map"].items()}
    tag, fields = (
        value["type"],
        {name: _unpack(item, archive, version) for name, item in value["fields"].items()},
    )
    tag, fields = upgraded(tag, fields, version)
    return stored_class(tag)(**fields)


def _array(content: bytes) -> Array:
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biufc" or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("an array is malformed")
    array = np.frombuffer(file.read(), dtype).reshape(shape, order="F" if is_fortran else "C").copy("K")
    if np.isnan(array).any():
        raise ValueError("an array holds NaN")
    return array


def stored_class(tag: str) -> type:
    if tag not in STORED:  # classes register themselves when their module is imported
        for name in _STORED_PACKAGES:
            for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
                importlib.import_module(module.name)
    if tag not in STORED:
        raise UserError(f"The model has a part, {tag!r}, that only a newer rtbci knows. Upgrade rtbci.")
    return STORED[tag]
