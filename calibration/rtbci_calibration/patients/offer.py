"""The one place that decides whether a course's model may be used today, refreshed, or neither, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from types import MappingProxyType
from typing import Literal

from rtbci.common.errors import UserError
from rtbci.common.text import listed
from rtbci.pipeline.model import Model
from rtbci.pipeline.permission import permitted
from rtbci.pipeline.pipeline import Pipeline
from rtbci.session.log import MODEL_FILE
from rtbci.stream.channels import canonical
from rtbci.stream.signals import KIND_NAMES, Kind, StreamInfo
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.conditions import Wiring
from rtbci_calibration.patients.course import Course
from rtbci_calibration.patients.released import simulated_in_model
from rtbci_calibration.protocols.protocol import Protocol

Recording = Literal["refresh", "full"]
Required = Mapping[str, object]
"""Those of `lead`, `eeg_channels` and `decoder` that are prescribed."""

_ANY: Required = MappingProxyType({})


@dataclass(frozen=True)
class Devices:
    """What is connected today, which of it is the simulated patient, and how the rest is set up."""

    streams: tuple[StreamInfo, ...]
    simulated: tuple[Kind, ...]
    wiring: dict[Kind, Wiring] = field(default_factory=dict)


@dataclass(frozen=True)
class Offer:
    """`calibration` is the course's newest that passed. `why` says what keeps it from being used as it is.

    `advised` is the recording to make next. `unfinished` is a newer calibration that can be resumed.
    A model from an `earlier_day` may be used only after the clinician has confirmed that.
    """

    calibration: Calibration | None = None
    may_use: bool = False
    may_refresh: bool = False
    why: str | None = None
    advised: Recording = "full"
    unfinished: Calibration | None = None
    made_on: date | None = None

    @property
    def earlier_day(self) -> date | None:
        return None if self.made_on == date.today() else self.made_on

    def permits(self, calibration: Calibration) -> bool:
        """Whether the model of this very calibration may drive the robot."""
        return self.may_use and self.calibration is not None and self.calibration.folder == calibration.folder


def offer_for(course: Course, protocol: Protocol, devices: Devices, trigger: Required = _ANY) -> Offer:
    """Go back through the course to the newest calibration that passed.

    Any later one that failed, gave no verdict or cannot be read puts it in doubt: it may then be refreshed,
    which tests it, and not used as it is. So does a change of the leads' inputs or unit. A model that does
    not suit today's devices is good for neither, and nor is one that lacks the prescribed `trigger`.
    """
    offer = Offer()

    def doubted(why: str, advised: Recording) -> Offer:
        return offer if offer.why else replace(offer, why=why, advised=advised)

    for folder in reversed(course.calibrations(with_unplaced=True)):
        try:
            calibration = Calibration.open(folder)
            model = calibration.model() if calibration.model_path.exists() else None
        except UserError:
            if (folder / MODEL_FILE).exists():
                offer = doubted("The newest calibration cannot be read.", "refresh")
            continue
        is_refresh = calibration.is_refresh
        if model and permitted(model.summary).may_arm:
            if change := _rewiring(calibration, devices):
                offer = doubted(change, "refresh")
            misfit = _misfit(course, calibration, model, devices) or _other_trigger(model, trigger)
            return _with_model(offer, calibration, model, misfit)
        if model and is_refresh:
            offer = doubted(
                "The last refresh failed.", "refresh" if model.summary.can_be_repeated else "full"
            )
        elif model:
            offer = doubted("The last full calibration failed.", "full")
        else:
            if not (offer.why or offer.unfinished) and _can_be_resumed(calibration, protocol, devices):
                offer = replace(offer, unfinished=calibration)
            if not calibration.upcoming:
                why = "has no verdict yet" if offer.unfinished is calibration else "gave no verdict"
                offer = doubted(f"The last recording {why}.", "refresh" if is_refresh else "full")
    return replace(offer, advised="full", unfinished=_unfinished(offer, None))


def _with_model(later: Offer, calibration: Calibration, model: Model, misfit: str | None) -> Offer:
    offer = replace(
        later,
        calibration=calibration,
        made_on=datetime.fromisoformat(model.created).astimezone().date(),
        unfinished=_unfinished(later, None if misfit else calibration),
    )
    if misfit:
        return replace(offer, why=f"{misfit} {later.why or ''}".strip(), advised="full")
    if later.why:
        return replace(offer, may_refresh=True)
    return replace(offer, may_use=True, may_refresh=True, advised="refresh")


def _unfinished(offer: Offer, refreshable: Calibration | None) -> Calibration | None:
    """A refresh can be fitted only to the calibration that it was recorded for."""
    base = offer.unfinished.journal.refreshes if offer.unfinished else None
    return offer.unfinished if base is None or (refreshable and refreshable.folder.name == base) else None


def _rewiring(calibration: Calibration, devices: Devices) -> str | None:
    """Any change in the leads' inputs or unit since then. A model knows a lead by its name alone."""
    before = {stream.kind: list(map(canonical, stream.channels)) for stream in calibration.journal.streams}
    for stream in devices.streams:
        names = {
            key: name for name in stream.channels if (key := canonical(name)) in before.get(stream.kind, ())
        }
        then, today = calibration.conditions.wiring.get(stream.kind), devices.wiring.get(stream.kind)
        if then and today and names.keys() <= then.inputs.keys() & today.inputs.keys():
            moved = [key for key in names if then.inputs[key] != today.inputs[key]]
        else:  # the order of the channels is all that tells
            order = [key for key in before.get(stream.kind, ()) if key in names]
            moved = [key for key, earlier in zip(names, order, strict=True) if key != earlier]
        if moved:
            return f"The input of {_some([names[key] for key in moved])} has changed since it was recorded."
        if then and today and then.unit != today.unit:
            return f"The unit of the {KIND_NAMES[stream.kind]} has changed since it was recorded."
    return None


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")


def _misfit(course: Course, calibration: Calibration, model: Model, devices: Devices) -> str | None:
    """Why the model does not suit this patient on these devices, if it does not."""
    if model.patient != course.patient.code:
        whose = "another patient" if model.patient else "no particular patient"
        return f"It was made for {whose}, not for {course.patient.code}."
    by_kind, simulated = {stream.kind: stream for stream in devices.streams}, simulated_in_model(calibration)
    for kind, montage in model.montages.items():
        if kind not in by_kind:
            return f"It used {KIND_NAMES[kind]}, which is not connected today."
        if (kind in simulated) != (kind in devices.simulated):
            then, today = ("simulated", "real") if kind in simulated else ("real", "simulated")
            return f"Its {KIND_NAMES[kind]} was {then}, and today’s is {today}."
        connected = set(map(canonical, by_kind[kind].channels))
        if missing := [name for name in montage.channels if canonical(name) not in connected]:
            return f"It used other {KIND_NAMES[kind]} electrodes than today’s, which lack {_some(missing)}."
    try:
        Pipeline(model, devices.streams)  # whatever else the daemon would refuse, such as too low a rate
    except UserError as error:
        return str(error)
    return None


def _other_trigger(model: Model, trigger: Required) -> str | None:
    others = [name for name, value in trigger.items() if getattr(model.summary.prescribed, name) != value]
    return f"It was not made with the prescribed {listed(others)}." if others else None


def _can_be_resumed(calibration: Calibration, protocol: Protocol, devices: Devices) -> bool:
    """Only today and on the same devices, since electrodes never sit alike twice.

    A refresh is so short that it is recorded anew, unless it lacks only its fit.
    """
    journal, ignored = calibration.journal, {"long_rests_s", "ignore", "catch_trials"}
    return (
        bool(journal.kept)
        and not (calibration.is_refresh and calibration.upcoming)
        and not _rewiring(calibration, devices)
        and journal.started.astimezone().date() == date.today()
        and (journal.streams, simulated_in_model(calibration)) == (devices.streams, set(devices.simulated))
        and journal.protocol.model_dump(exclude=ignored) == protocol.model_dump(exclude=ignored)
    )
