"""One person of each set, trained on the calibration files and scored on the others."""

import pytest

from benchmarks.accuracy import score


@pytest.mark.parametrize(
    ("person", "decoder", "accuracy", "detected"),
    [("wrist/s01", "auto", 0.96, 0.9), ("grasp/s05", "auto", 0.94, 0.9), ("ssvep/s03", "auto", 0.7, 0.4),
     ("motor/s04", "ntd", 0.6, 0)],
)  # fmt: skip
def test_real_signal_is_decoded(recordings, person, decoder, accuracy, detected):
    found = score([recordings / person], decoder)["test"]
    assert found["accuracy"] >= accuracy and found["detected"] >= detected
    assert found["false_per_min"] <= 1.5


def test_weak_muscles_are_noticed_and_loose_leads_move_nothing_wrongly(recordings):
    found = score([recordings / "spliced/s01"], "auto")
    assert found["test"]["detected"] >= 0.97 and found["weak"]["detected"] >= 0.72
    assert found["detached"]["accuracy"] >= 0.62
    assert found["detached"]["false_per_min"] <= 1 and found["detached"]["wrong"] <= 0.05
