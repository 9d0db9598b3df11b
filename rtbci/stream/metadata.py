"""What an LSL stream's description says about its channels and its clock, live and in XDF alike."""

import math
import re
from collections.abc import Mapping

from rtbci.stream.channels import kind_from_name, microvolts_per
from rtbci.stream.signals import Kind

TYPES: dict[str, Kind] = {"eeg": "eeg", "emg": "emg", "semg": "emg"}
_VAGUE_TYPES = {"", "signal", "signals", "data", "unknown"}
_POWERS_OF_TEN = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}  # of a volt, as MNE-LSL writes units
_LONGEST_DELAY_S = 1.0


def channel_kind(label: str, type_: str, usual: Kind) -> Kind:
    """From a channel's name and type. `usual` is for one of which neither says anything."""
    named, type_ = kind_from_name(label), type_.strip().casefold()
    if named in ("other", "emg"):  # many programs give every channel the type EEG, triggers included
        return named
    if type_ in ("exg", "-"):  # BioSemi's and TMSi's inputs for anything
        return named or "other"
    return named or usual if type_ in _VAGUE_TYPES else TYPES.get(type_, "other")


def channel_scale(fields: Mapping[str, str], unit: str | None = None) -> float | None:
    """The microvolts in one of a channel's values, or None if its fields do not say.

    Brain Products gives a `scaling_factor` to the channel's unit, and EGI a `conversion` from counts
    to microvolts, which is negative for inverted inputs. A user's `unit` is that of the values as
    they are sent, and so replaces all of this.
    """
    if unit:
        return microvolts_per(unit)
    own = fields.get("unit", "").strip()
    scale = _POWERS_OF_TEN.get(own) or microvolts_per(re.sub(r"[-_]", "", own))
    if stated := fields.get("scaling_factor", "").strip():
        factor = _number(stated)
        return scale * factor if scale and factor else None
    if stated := fields.get("conversion", "").strip():
        return (scale or 1.0) * _number(stated) or None
    return scale


def declared_delay_s(offset_mean: str) -> float:
    """How much later than the truth a stream says that its stamps are: `synchronization/offset_mean`."""
    delay_s = _number(offset_mean)
    return delay_s if abs(delay_s) <= _LONGEST_DELAY_S else 0.0


def _number(text: str) -> float:
    """0 for what is no number. C++ programs write the decimal comma of their computer's language."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0
