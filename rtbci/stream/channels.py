"""Channel names as people write them, electrode positions, and units."""

import math
import re
import unicodedata
from collections.abc import Sequence

from rtbci.common.errors import UserError
from rtbci.stream.signals import KIND_NAMES, Kind, StreamInfo

# Rows of the 10-10 system, from the forehead (0) to the back of the head (8).
_ROWS = {"Fp": 0, "AF": 1, "F": 2, "FC": 3, "FT": 3, "C": 4, "T": 4, "CP": 5, "TP": 5, "P": 6, "PO": 7}
_ROWS |= {"O": 8, "I": 9, "N": -1}
_BETWEEN = {"AFp": 0.5, "AFF": 1.5, "FFC": 2.5, "FFT": 2.5, "FCC": 3.5, "FTT": 3.5, "CCP": 4.5, "TTP": 4.5}
_BETWEEN |= {"CPP": 5.5, "TPP": 5.5, "PPO": 6.5, "POO": 7.5, "OI": 8.5}
_ALL_ROWS = {row.casefold(): (row, place) for row, place in (_ROWS | _BETWEEN).items()}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_ELECTRODE = re.compile(r"([a-z]{1,3}?)(z|10|[1-9])(h?)")
_PREFIX = re.compile(r"^(eeg|s?emg)(?:[\s:_.-]+|(?=\d))")
_REFERENCE = re.compile(r"\s*[-_:]\s*(ref|le|re|ar|avg?|car|[am][12]|a1a2|m1m2)$")
_OTHER = re.compile(
    r"(?<![a-z])([hvlr]?eog[hvlr]?|ecg|ekg|acc\w*|gyr\w*|mag|trig\w*|status|stim?|stimulus|markers?|events?"
    r"|annotations?|counter|sample|index|time\w*|battery|resp\w*|temp\w*|gsr|eda|ppg|aux|analog|digital"
    r"|eye\w*|loc|roc)(?![a-z])"
)
_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_MICROVOLTS |= {"volt": 1e6, "millivolt": 1e3, "microvolt": 1.0, "nanovolt": 1e-3}


def canonical(name: str) -> str:
    """The key under which a channel is matched: `EEG C3-Ref` and `c3..` give `C3`, and `T3` gives `T7`."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(". ")
    text = _REFERENCE.sub("", _PREFIX.sub("", text) or text).strip(". ") or text
    found = _ELECTRODE.fullmatch(_OLD_NAMES.get(text, text))
    if found and found[1] in _ALL_ROWS:
        return _ALL_ROWS[found[1]][0] + found[2] + found[3]
    return text


def position(name: str) -> tuple[float, float] | None:
    """Where a 10-10 or 10-5 electrode lies, seen from above: nose at +y, radius 1 at Fpz and T7."""
    found = _ELECTRODE.fullmatch(canonical(name).casefold())
    if not found or found[1] not in _ALL_ROWS:
        return None
    row = _ALL_ROWS[found[1]][1]
    midline = 1 - row / 4
    if found[2] == "z":
        return 0.0, midline
    side = -1 if int(found[2]) % 2 else 1
    column = (int(found[2]) + 1) // 2 - (0.5 if found[3] else 0)
    if abs(midline) >= 1:  # Fp and O lie on the rim itself
        angle = math.radians(18 * column)
        return side * abs(midline) * math.sin(angle), midline * math.cos(angle)
    rim, share = math.radians(18 * (row + 1)), column / 4
    return side * share * math.sin(rim), midline + share**2 * (math.cos(rim) - midline)


def kind_from_name(name: str) -> Kind | None:
    """What a channel's name says about its kind, or None if it says nothing."""
    text = name.casefold()
    if _OTHER.search(text):
        return "other"
    if re.search(r"(?<![a-z])s?emg(?![a-z])", text):
        return "emg"
    if re.search(r"(?<![a-z])eeg(?![a-z])", text) or position(name):
        return "eeg"
    return None


def microvolts_per(unit: str) -> float | None:
    """The factor from `unit` to microvolts, or None if it is no unit of voltage."""
    text = unicodedata.normalize("NFKC", unit).strip().casefold().replace("μ", "u").replace(" ", "")
    return _MICROVOLTS.get(text.removesuffix("s") if "volt" in text else text)


def find_channels(wanted: Sequence[str], stream: StreamInfo) -> list[int]:
    """The place in `stream` of each wanted channel."""
    keys = [canonical(name) for name in stream.channels]
    kind = KIND_NAMES[stream.kind]
    if missing := [name for name in wanted if canonical(name) not in keys]:
        raise UserError(
            f"The {kind} channels {', '.join(missing)} are missing; there are only "
            f"{', '.join(stream.channels)}. Use the same montage as in calibration, or calibrate again."
        )
    places = []
    for name in wanted:
        same = [i for i, key in enumerate(keys) if key == canonical(name)]
        same = same if len(same) == 1 else [i for i in same if stream.channels[i] == name]
        if len(same) != 1:
            raise UserError(f"More than one {kind} channel is called {name}. Give each its own name.")
        places += same
    return places
