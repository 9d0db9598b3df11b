"""The Morlet transform against its formula."""

import numpy as np
import pytest

from rtbci.dsp.cwt import Morlet, cwt


def defined(x, frequencies_hz, positions):
    """The transform's formula, at 1 kHz."""
    hz = np.array(frequencies_hz)[:, None]
    t = (np.arange(x.shape[-1])[:, None, None] - positions) * hz / 1000
    sums = np.tensordot(x, np.exp(-t * t / 6 - 2j * np.pi * t), 1)
    return abs(sums) / np.sqrt(6 * np.pi * 1000 / hz) * (hz < 500)


@pytest.mark.parametrize("n_times", [1, 7, 100, 701])
@pytest.mark.parametrize(
    "choose",
    [
        np.arange,
        lambda n: np.arange(n)[::-2] - 0.25,
        lambda n: np.linspace(0, n, 7),
        lambda n: np.linspace(-9, n + 9, 150),
        lambda n: np.r_[np.arange(n), 0.5, n + 1],
    ],
    ids=["every", "shifted and reversed", "few", "many uneven", "mixed"],
)
def test_the_cwt_equals_its_formula_whichever_algorithm_is_chosen(n_times, choose):
    x, hz = np.random.default_rng(0).normal(size=(21, n_times)), [30, 0.01, 2, 7.9, 166, 340, 499, 500, 4000]
    ours, expected = cwt(x, 1000, hz, choose(n_times)), defined(x, hz, choose(n_times))
    assert (abs(ours - expected).max(axis=(0, 2)) <= 2e-3 * expected.max(axis=(0, 2))).all()


def test_a_long_signal_is_transformed_at_every_point_and_at_scattered_ones():
    x, hz = np.random.default_rng(0).normal(size=100_000), np.geomspace(1, 400, 40)
    positions = np.sort(np.random.default_rng(0).choice(len(x), 500))
    np.testing.assert_allclose(cwt(x, 1000, hz)[:, positions], cwt(x, 1000, hz, positions), atol=3e-3)


@pytest.mark.parametrize("n_rows", [1, 5, 13, 16, 34])
def test_a_row_is_transformed_alike_whatever_is_beside_it(n_rows):
    x = np.random.default_rng(0).normal(size=(n_rows, 300))
    morlet = Morlet(300, 1000, [9, 90], [0, 100, 200, 299], pool=2)
    np.testing.assert_array_equal(morlet(x), [morlet(row) for row in x])
