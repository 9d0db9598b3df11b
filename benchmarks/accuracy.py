"""Decoders on the sets of real recordings, as in the tables of docs/results.md.

    python benchmarks/accuracy.py DATA [--decoders auto ntd] [--sets wrist motor2] [--roles test idle]
        [--only LABEL] [--eeg-channels C3 CP3]

DATA holds a folder for each set, and in it one for each person, with calibration-*.edf to train on. Every
other file is ROLE-K.edf. The role `refreshed` is later-K.edf after a refresh with refresh-K.edf, and `cued`
is cued use of the other roles. With `--only`, the task is that movement against rest, and a true cue lasts no
longer than a sham one. The decoder `auto-plain` is `auto` without ntd, rank-one and memd. Each line gives
all the people, and then those whom no design was chosen on.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import spearmanr

from rtbci import api
from rtbci.pipeline.model import Model
from rtbci.stream.recording import Recording
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.data.trials import SETTLE_S, Trials
from rtbci_calibration.fitting.fit import brain, decoders
from rtbci_calibration.fitting.measure.metrics import outcomes

SET_ASIDE = {
    "stroke": "",
    "cued": "s03 s07 s13 s19 s25 s31",
    "shift": "s03 s09 s15 s21",
    "combined": "s05",
    "wrist": "s03 s05",
    "spliced": "s04",
    "grasp": "s05 s10",
    "ankle": "",
    "motor": "s04",
    "motor2": "s08 s59",
    "imagery": "",
    "ssvep": "s03 s06",
    **dict.fromkeys(("uci", "uci8"), "s05 s15 s21 s27 s33"),
    **dict.fromkeys(("myoup", "myoup8"), "s05"),
    "3dc": "s05 s11 s17",
}
SHAM_CUE_S, SHAM_EVERY_S = 4.0, 8.0

Part = dict[str, Any]


def read(path: Path, only: str | None = None) -> Recording:
    recording, longest_s = api.read(path), np.inf if "calibration" in path.name else SHAM_CUE_S
    if not only:
        return recording
    kept = [m for m in recording.markers if m.label in (REST, only)]
    cut = (replace(m, duration=min(m.duration, longest_s)) if m.label == only else m for m in kept)
    return replace(recording, markers=tuple(cut))


def free_use(model: Model, path: Path, only: str | None = None) -> Part:
    recording = read(path, only)
    steps = list(api.decode(model, recording))
    trials = Trials.lay(recording.markers, np.array([step["t"] for step in steps]), model.classes, SETTLE_S)
    intent, command = (
        np.array([model.classes.index(s[key]) for s in steps]) for key in ("intent", "command")
    )
    found, moves = outcomes(command, trials, lenient=False), trials.label > 0
    speed, asked = np.array([step["speed"] for step in steps]), path.with_suffix(".effort.json")
    return {
        "truth": trials.y[trials.y >= 0],
        "intent": intent[trials.y >= 0],
        "detected": found.hit[moves],
        "wrong": found.wrong[moves],
        "held": (command == trials.y)[trials.y > 0],
        "stray": command[trials.y == 0] != 0,
        "false": found.false,
        "rest_s": found.rest_s,
        "onset_s": found.onset_s[found.hit > 0],
        "release_s": found.release_s[found.hit > 0],
        "effort": json.loads(asked.read_text()) if asked.exists() else [],
        "speed": [speed[a:b].mean() for a, b in zip(trials.settled[moves], trials.stop[moves], strict=True)],
    }


def cued_use(model: Model, path: Path, only: str | None = None) -> Part:
    """With the true cues, with cues laid over the rests, and with each cue naming another movement."""
    recording, movements = read(path, only), cycle(model.classes[1:])
    rests = [m for m in recording.markers if m.label == REST]
    onsets = [
        t for m in rests for t in np.arange(m.onset, m.onset + m.duration - SHAM_CUE_S + 0.01, SHAM_EVERY_S)
    ]
    sham = [Marker(t, SHAM_CUE_S, next(movements)) for t in onsets if t > 2]
    true = [m for m in recording.markers if m.label != REST]
    names = model.classes[1:]
    crossed = [replace(m, label=names[names.index(m.label) - 1]) for m in true if len(names) > 1]
    each = {"assisted": true, "sham": sham, "crossed": crossed}
    return {name: answered(model, recording, cues) if cues else [] for name, cues in each.items()}


def answered(model: Model, recording: Recording, cues: list[Marker]) -> list[bool]:
    steps = list(api.decode(model, replace(recording, markers=tuple(cues)), cued=True))
    return [any(s["command"] == m.label for s in steps if 0 < s["t"] - m.onset <= m.duration) for m in cues]


def pooled(parts: list[Part]) -> dict[str, float]:
    pool = defaultdict(list, {key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
    shares = "detected", "wrong", "held", "stray", "assisted", "sham", "crossed"
    found = {key: np.mean(pool[key]) for key in shares if len(pool[key])}
    found |= {key: np.median(pool[key]) for key in ("onset_s", "release_s") if len(pool[key])}
    if len(truth := pool["truth"]):
        found["accuracy"] = np.mean([np.mean(pool["intent"][truth == c] == c) for c in np.unique(truth)])
        found["false_per_min"] = 60 * np.sum(pool["false"]) / np.sum(pool["rest_s"])
    if len(pool["effort"]) and np.ptp(pool["speed"]):
        found["effort_rho"] = spearmanr(pool["effort"], pool["speed"])[0]
    return {name: round(float(value), 3) for name, value in found.items()}


def trained(files: list[Recording], decoder: str, eeg_channels: Sequence[str] | None = None) -> Model:
    if decoder != "auto-plain":
        return api.train(files, decoder=decoder, eeg_channels=eeg_channels)
    plain = {
        kind: tuple(n for n in names if n not in ("ntd", "rank-one")) for kind, names in decoders.AUTO.items()
    }
    with patch.object(decoders, "AUTO", plain), patch.object(brain, "ON_TRIAL", ()):
        return api.train(files, eeg_channels=eeg_channels)


def judge(
    person: Path,
    decoder: str,
    roles: Sequence[str],
    avoid: bool = False,
    only: str | None = None,
    eeg_channels: Sequence[str] | None = None,
) -> dict[str, list[Part]]:
    """Each role's files. Without `roles`, every one that the person has."""
    files = sorted(person.glob("calibration-*.edf")) + sorted(person.glob("avoid-*.edf")) * avoid
    model, found = trained([read(path, only) for path in files], decoder, eeg_channels), defaultdict(list)
    for path in sorted(person.glob("*.edf")):
        role, wanted = path.stem.split("-")[0], roles or [path.stem.split("-")[0], "refreshed"]
        if role in wanted and role not in ("calibration", "refresh", "avoid"):
            found[role].append(free_use(model, path, only))
        if role == "later" and "refreshed" in wanted:
            today = api.refresh(model, path.with_name(path.name.replace("later", "refresh")))
            found["refreshed"].append(free_use(today, path))
        if role in ("test", "idle", "later") and role in wanted and "cued" in wanted:
            found[f"cued {role}"].append(cued_use(model, path, only))
    return found


def score(
    people: list[Path], decoder: str = "auto", roles: Sequence[str] = (), avoid: bool = False
) -> dict[str, dict[str, float]]:
    """The pooled figures for each role of file."""
    return _by_role([judge(person, decoder, roles, avoid) for person in people])


def _by_role(judged: list[dict[str, list[Part]]]) -> dict[str, dict[str, float]]:
    roles = dict.fromkeys(role for own in judged for role in own)
    return {role: pooled([part for own in judged for part in own.get(role, ())]) for role in roles}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--decoders", nargs="+", default=["auto"])
    parser.add_argument("--sets", nargs="+", default=list(SET_ASIDE))
    parser.add_argument("--roles", nargs="+", default=())
    parser.add_argument("--avoid", action="store_true", help="also train on avoid-*.edf")
    parser.add_argument("--only", metavar="LABEL")
    parser.add_argument("--eeg-channels", nargs="+", metavar="NAME")
    given = parser.parse_args()
    for name in given.sets:
        for decoder in given.decoders:
            people = sorted((given.data / name).glob("s[0-9]*"))
            judged = {
                person.name: judge(person, decoder, given.roles, given.avoid, given.only, given.eeg_channels)
                for person in people
            }
            aside = _by_role([judged[person] for person in SET_ASIDE.get(name, "").split()])
            for role, found in _by_role(list(judged.values())).items():
                print(json.dumps([name, role, decoder, found, aside.get(role)]), flush=True)


if __name__ == "__main__":
    main()
