"""Every decoder on every set of real recordings, as the tables of docs/results.md.

    python benchmarks/accuracy.py DATA [--decoders auto ntd] [--sets wrist motor]

DATA holds a folder for each set, and in it one for each person, with calibration-*.edf to train on
and test-*.edf to decode. Files named weak-*.edf and detached-*.edf are scored as rows of their own.
"""

import argparse
import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy.stats import spearmanr

from rtbci import api
from rtbci.decoding.decision import Thresholds
from rtbci.decoding.model import Model
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting import outcomes as o
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.settings import Decoder

SETS = ("wrist", "spliced", "grasp", "ankle", "motor", "ssvep")
ROLES = ("test", "weak", "detached")
AS_COMMANDED = Thresholds(0.5, 0.5, STEP_S, STEP_S)


def judge(model: Model, path: Path) -> dict[str, Any]:
    recording = api.read(path)
    steps = list(api.decode(model, recording))
    trials = Trials.lay(recording.markers, np.array([step["t"] for step in steps]), model.classes)
    intent, command = (
        np.array([model.classes.index(s[key]) for s in steps]) for key in ("intent", "command")
    )
    found = o.outcomes(np.eye(len(model.classes))[command][None], trials, AS_COMMANDED)[0]
    moves, speed = trials.label > 0, np.array([step["speed"] for step in steps])
    asked = path.with_suffix(".effort.json")
    spans = zip(trials.settled[moves], trials.stop[moves], strict=True)
    return {
        "truth": trials.y[trials.y >= 0],
        "intent": intent[trials.y >= 0],
        "found": found,
        "moves": moves,
        "effort": json.loads(asked.read_text()) if asked.exists() else [],
        "speed": [speed[a:b].mean() for a, b in spans],
    }


def pooled(parts: list[dict[str, Any]]) -> dict[str, float]:
    everything = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    truth, found = everything["truth"], everything["found"]
    moves, hits = found[everything["moves"]], found[found[:, o.HIT] > 0]
    figures = {
        "accuracy": np.mean([np.mean(everything["intent"][truth == c] == c) for c in np.unique(truth)]),
        "detected": moves[:, o.HIT].mean(),
        "wrong": moves[:, o.WRONG].mean(),
        "false_per_min": o.false_per_min(found),
    }
    if len(hits):
        figures |= {"onset_s": np.median(hits[:, o.ONSET_S]), "release_s": np.median(hits[:, o.RELEASE_S])}
        if len(everything["effort"]):
            figures["effort_rho"] = spearmanr(everything["effort"], everything["speed"])[0]
    return {name: round(float(value), 3) for name, value in figures.items()}


def score(people: list[Path], decoder: str) -> dict[str, dict[str, float]]:
    """The pooled figures for each role of file."""
    parts = defaultdict(list)
    for person in people:
        model = api.train(sorted(person.glob("calibration-*.edf")), decoder=decoder)
        for role in ROLES:
            parts[role] += [judge(model, path) for path in sorted(person.glob(f"{role}-*.edf"))]
    return {role: pooled(own) for role, own in parts.items() if own}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--decoders", nargs="+", default=get_args(Decoder))
    parser.add_argument("--sets", nargs="+", default=SETS)
    given = parser.parse_args()
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for name in given.sets:
        for decoder in given.decoders:
            if decoder == "cca" and name != "ssvep":
                continue
            for role, found in score(sorted((given.data / name).glob("s[0-9]*")), decoder).items():
                row = name if role == "test" else f"{name}, {role}"
                print(row, decoder, json.dumps(found), file=sys.stderr, flush=True)
                cells[row][decoder] = "{accuracy:.3f} / {detected:.2f} / {false_per_min:.1f}".format(**found)
    print("| Decoder | " + " | ".join(cells) + " |\n|" + "---|" * (len(cells) + 1))
    for decoder in given.decoders:
        print(f"| `{decoder}` | " + " | ".join(row.get(decoder, "-") for row in cells.values()) + " |")


if __name__ == "__main__":
    main()
