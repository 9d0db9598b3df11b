"""How far the Tucker bases are a person's own, as in docs/results.md.

    python benchmarks/bases.py DATA [--set motor2]

DATA is as for accuracy.py. A likeness is the mean, over one fit's frequency factors, of the best cosine with
those of another fit. Each cell gives the mean over the people, and their range.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from rtbci import api
from rtbci.stream.recording import Recording
from rtbci_calibration.fitting.research.bases import TuckerBases


def white_noise(like: Recording, random: np.random.Generator) -> Recording:
    """With the same electrodes, length and labels."""
    raw = api.to_raw(like)
    noise = random.normal(0, 20, (len(raw.ch_names), raw.n_times))
    trials = [(marker.onset, marker.duration, marker.label) for marker in like.markers]
    return api.from_arrays({"eeg": (noise, raw.info["sfreq"], raw.ch_names)}, trials)


def fitted(recordings: list[Recording], paper: bool) -> TuckerBases:
    return api.bases(api.train(recordings, decoder="ntd", ntd={"paper": paper}))["ntd on EEG"]


def likeness(one: TuckerBases, other: TuckerBases) -> float:
    a, b = (own.factors[1] / np.linalg.norm(own.factors[1], axis=0) for own in (one, other))
    return float((a.T @ b).max(axis=1).mean())


def figures(people: list[Path], paper: bool) -> dict[str, list[float]]:
    found, random, before = defaultdict(list), np.random.default_rng(0), None
    for person in people:
        runs = [api.read(path) for path in sorted(person.glob("calibration-*.edf"))]
        own, noise = fitted(runs, paper), fitted([white_noise(run, random) for run in runs], paper)
        half = len(runs) // 2
        found["To white noise"].append(likeness(own, noise))
        found["Between two halves"].append(likeness(fitted(runs[:half], paper), fitted(runs[half:], paper)))
        if before:
            found["To another person"].append(likeness(own, before[0]))
            found["Between two noises"].append(likeness(noise, before[1]))
        found["Relative error"].append(own.relative_error)
        found["Converged"].append(own.converged)
        before = own, noise
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--set", default="motor2", help="one with EEG alone, and two or more runs a person")
    given = parser.parse_args()
    people = sorted((given.data / given.set).glob("s[0-9]*"))
    columns = [figures(people, paper) for paper in (False, True)]
    print("| | Default | `paper = true` |\n|---|---|---|")
    for name in columns[0]:
        cells = (
            f"{np.mean(own[name]):.2f} ({min(own[name]):.2f} to {max(own[name]):.2f})" for own in columns
        )
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
