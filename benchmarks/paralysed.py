"""Cued use where the brain must trigger a movement beside working muscles, as in docs/results.md.

    python benchmarks/paralysed.py DATA

DATA is as for accuracy.py, and the people are those of the set `spliced`. A movement is paralysed by putting
the file's own resting sEMG in its place. The last lines keep the muscles, and prescribe the brain.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy import SHAM_CUE_S, answered

from rtbci import api
from rtbci.pipeline.model import Model
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import REST, Marker

EDGE_S = 0.5  # of each rest, which may hold the end or the start of a contraction


def paralysed(recording: Recording, movement: str | None) -> Recording:
    emg = recording.track("emg")
    samples, times = emg.whole().samples, emg.whole().times

    def during(label: str | None, edge_s: float = 0) -> np.ndarray:
        spans = [
            (m.onset + edge_s, m.onset + m.duration - edge_s) for m in recording.markers if m.label == label
        ]
        return np.flatnonzero(sum(((times >= a) & (times < b) for a, b in spans), np.zeros(len(times))))

    samples[during(movement)] = samples[np.resize(during(REST, EDGE_S), len(during(movement)))]
    return replace(recording, tracks=(recording.track("eeg"), Track.of(emg.info, samples, times)))


def cued(model: Model, tests: list[Recording], movement: str | None) -> dict[str, str]:
    """How many cues were answered: of each movement, and of the paralysed one laid over rest."""
    found: dict[str, list[bool]] = {}
    for test in tests:
        cues = [m for m in test.markers if m.label != REST]
        for cue, moved in zip(cues, answered(model, test, cues), strict=True):
            found.setdefault(cue.label, []).append(moved)
        rests = [m for m in test.markers if m.label == REST and m.onset > 2 and m.duration >= SHAM_CUE_S]
        if movement:
            sham = [Marker(rest.onset, SHAM_CUE_S, movement) for rest in rests]
            found.setdefault("sham", []).extend(answered(model, test, sham))
    return {name: f"{sum(moved)} of {len(moved)}" for name, moved in sorted(found.items())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    people = sorted((parser.parse_args().data / "spliced").glob("s[0-9]*"))
    cases = [(movement, {"use": use}) for movement in ("extension", "flexion") for use in ("both", "eeg")]
    cases += [(None, {"decoder": "riemann"} | choice) for choice in ({"lead": "brain"}, {"use": "eeg"})]
    for movement, options in cases:
        for person in people:
            calibration, tests = (
                [paralysed(api.read(path), movement) for path in sorted(person.glob(f"{role}-*.edf"))]
                for role in ("calibration", "test")
            )
            model = api.train(calibration, **options)
            verdict = movement and model.summary.verdict_of(movement)
            print(
                json.dumps([movement, options, person.name, verdict, cued(model, tests, movement)]),
                flush=True,
            )


if __name__ == "__main__":
    main()
