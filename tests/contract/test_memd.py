"""The adaptive stages of `memd`: each finds what was planted, and not in noise."""

import numpy as np
import pytest

from rtbci.dsp.memd import direction_vectors, intrinsic_modes
from tests.support.planted import T, chain_of, in_turn, likeness, share_right, task_of, white

Y, TRIAL = in_turn(2, windows=6)
TASK = task_of(["C3", "C4"])


def tones(*rates_hz):
    """(n_tones, n_windows, 2, n_times), each window and channel at a phase of its own."""
    phases = np.random.default_rng(0).random((len(rates_hz), len(Y), 2, 1))
    return np.sin(2 * np.pi * (np.multiply.outer(rates_hz, T)[:, None, None] + phases))


class TestSifting:
    @staticmethod
    def matches(x, planted):
        """The cosine of each of the first modes with its own tone."""
        modes = intrinsic_modes(np.float64(x), direction_vectors(2, 8), 8, 5)
        pairs = zip(modes.swapaxes(0, 1), planted, strict=False)
        return np.array([likeness(mode.reshape(-1, 1), tone.reshape(-1, 1)) for mode, tone in pairs])

    @pytest.mark.parametrize("rates_hz", [(30, 9), (18, 5)])
    def test_known_answer_two_tones_become_the_first_two_modes(self, rates_hz):
        planted = tones(*rates_hz)
        assert self.matches(planted.sum(axis=0), planted).min() > 0.9

    def test_control_the_modes_of_noise_are_others(self):
        planted = tones(30, 9)
        assert self.matches(white(planted[0].shape), planted).max() < 0.1


class TestChoiceOfModes:
    @staticmethod
    def kept(x, lowest_hz):
        """There is one phase-locking value for each mode."""
        own = {"lowest_hz": lowest_hz, "features": ["plv"]}
        return len(chain_of("memd", TASK, x, Y, TRIAL, memd=own, classifier="lda")[2].columns)

    @pytest.mark.parametrize(
        ("rates_hz", "lowest_hz", "n_modes"),
        [((12, 4), 6, 1), ((30, 9), 6, 2), ((30, 9), 12, 1), ((9,), 30, 1)],
    )
    def test_known_answer_the_first_and_those_above_the_limit_are_kept(self, rates_hz, lowest_hz, n_modes):
        assert self.kept(tones(*rates_hz).sum(axis=0), lowest_hz) == n_modes

    def test_control_noise_fills_more_modes(self):
        assert self.kept(white((len(Y), 2, 128)), 6) > 2


def two_rhythms(differ_in, seed):
    """Two channels whose 12 Hz rhythms differ between the classes in one respect only."""
    random = np.random.default_rng(seed)
    changed = {name: Y[:, None] * (name == differ_in) for name in ("phase", "frequency", "size")}
    angle = 2 * np.pi * ((12 + 3 * changed["frequency"]) * T + random.random((len(Y), 1)))
    x = np.stack([np.sin(angle), np.sin(angle + 1 - 2 * changed["phase"])], axis=1)
    return np.float32(x * random.uniform(8, 12, (len(Y), 1, 1)) * (1 + changed["size"][:, None]))


class TestChoiceOfFeature:
    @staticmethod
    def kind(chain):
        return chain[2].note.split(": ")[1].split()[0]

    @pytest.mark.parametrize(
        ("differ_in", "kinds"),
        [("phase", {"phase"}), ("frequency", {"frequency"}), ("size", {"amplitude", "power", "envelope"})],
    )
    def test_known_answer_the_kind_that_tells_is_picked(self, differ_in, kinds):
        chain = chain_of("memd", TASK, two_rhythms(differ_in, 0), Y, TRIAL)
        assert self.kind(chain) in kinds
        assert share_right(chain, {"eeg": two_rhythms(differ_in, 1)}, Y) > 0.95

    def test_control_on_noise_no_kind_is_the_rule(self):
        noises = [white((len(Y), 2, 128), seed) for seed in range(16)]
        assert len({self.kind(chain_of("memd", TASK, x, Y, TRIAL, classifier="lda")) for x in noises}) > 3
