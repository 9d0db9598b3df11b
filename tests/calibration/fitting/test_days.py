"""A course learns: the EEG of earlier days, re-centred and bounded. The patient is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import sqrtm

from rtbci import api
from rtbci.decoders.settings import TrainSettings
from rtbci.session.log import Session
from rtbci.stream.recording import Track
from rtbci.stream.signals import CATCH, REST
from rtbci_calibration.fitting.data import days
from rtbci_calibration.fitting.data.epochs import gather
from rtbci_calibration.fitting.data.session_trials import with_session
from tests.support.shared import shared
from tests.support.signals import altered, recording

SIDES = "left", "right"
QUICK = {"decoder": "riemann"}


def visit(number, trials=3, labels=SIDES):
    """Each electrode's gain is the day's own."""
    source = recording(
        labels,
        trials,
        4.0,
        2.0 + number / 8,
        eeg_channels=16,
        emg_channels=0,
        rate_hz=250,
        responsiveness=0.6,
    )
    gains = np.random.default_rng(number).uniform(0.6, 1.4, 16).astype(np.float32)
    return altered(source, "eeg", lambda x, t: (x * gains, t))


@shared
def first_model():
    return api.train(visit(0), **QUICK)


def test_recentring_is_the_optimal_transport_and_undoes_gains():
    rng = np.random.default_rng(0)
    rest, target = (np.cov(rng.normal(size=(5, 12))) for _ in range(2))
    every, root = list(range(5)), sqrtm(target)
    expected = root @ np.linalg.inv(sqrtm(root @ rest @ root)) @ root
    np.testing.assert_allclose(days.recentring(rest, target, every, every, 5), expected, atol=1e-8)
    gains = np.diag(rng.uniform(0.5, 2, 5))
    np.testing.assert_allclose(days.recentring(rest, gains @ rest @ gains, every, every, 5), gains, atol=1e-8)


def test_later_visits_learn_from_the_earlier_ones(tmp_path):
    model = first_model()
    for number in (1, 2, 3):
        api.save_model(api.refresh(model, visit(number), **QUICK), path := tmp_path / "model.rtbci")
        model = api.load_model(path)
    assert len(model.memory) == 4 and model.summary.trials["left"] > 3
    assert any("also learned from" in note for note in model.summary.notes)
    alone = api.train(visit(3), **QUICK)
    assert model.summary.figures.accuracy > alone.summary.figures.accuracy + 0.03


def test_a_full_calibration_keeps_the_earlier_days_only_if_they_help_today():
    earlier = api.train(visit(1, trials=8), **QUICK)
    assert "also learned from 1 earlier" in " ".join(api.train(visit(2), earlier, **QUICK).summary.notes)
    other_way = {"left": "right", "right": "left", REST: REST}
    today = visit(2, trials=8)
    today = replace(today, markers=tuple(replace(m, label=other_way[m.label]) for m in today.markers))
    model = api.train(today, earlier, **QUICK)
    assert "do without it" in " ".join(model.summary.notes) and model.summary.trials["left"] == 8
    with pytest.raises(api.UserError, match="The earlier model knows rest, left, right"):
        api.train(visit(2, labels=("left",)), earlier)


def test_an_earlier_day_may_lack_an_electrode_or_list_them_in_another_order():
    track = (source := visit(1, trials=8)).track("eeg")
    rows = [*range(15, 0, -1)]
    info = replace(track.info, channels=tuple(track.info.channels[row] for row in rows))
    earlier = api.train(replace(source, tracks=(Track.of(info, track.whole().samples[:, rows]),)), **QUICK)
    assert "also learned from" in " ".join(api.train(visit(2), earlier, **QUICK).summary.notes)


def test_the_memory_stays_bounded_over_sixty_visits_and_keeps_the_newest():
    day = days.day_of(gather([visit(1)], TrainSettings()))
    memory = ()
    for number in range(60):
        memory = days.remembered([*memory, replace(day, t=day.t + number / 1000)])
    assert days.MEMORY_S - day.duration_s < sum(own.duration_s for own in memory) <= days.MEMORY_S
    assert memory[-1].t[0] == day.t[0] + 0.059 and all(own.is_whole(3) for own in memory)
    np.testing.assert_allclose(
        memory[-1].signal.astype(float) * memory[-1].unit_uv, day.signal, rtol=1e-3, atol=1e-3
    )


def test_a_model_whose_memory_is_damaged_is_refused(tmp_path):
    (day,) = first_model().memory
    api.save_model(
        replace(first_model(), memory=(replace(day, starts=day.starts + 10**6),)), path := tmp_path / "m"
    )
    with pytest.raises(api.UserError, match="earlier trials are malformed"):
        api.load_model(path)


def test_a_response_to_the_cue_itself_shows_in_the_catch_trials_and_fails_the_verdict():
    """Whatever is cued, this patient's brain does the same."""
    source = recording(("right",), 16, 4.0, eeg_channels=16, emg_channels=0, rate_hz=250)
    assert api.train(source, **QUICK).summary.verdict != "redo"
    markers = tuple(replace(m, label=CATCH) if n % 8 == 2 else m for n, m in enumerate(source.markers))
    summary = api.train(replace(source, markers=markers), **QUICK).summary
    assert (
        summary.trials == {REST: 20, "right": 12} and summary.cued.sham >= 0.75 and summary.verdict == "redo"
    )


def test_attempts_that_cannot_be_told_apart_are_crossed_and_fail_the_verdict():
    source = recording(("right",), 24, 4.0, eeg_channels=16, emg_channels=0, rate_hz=250)
    markers = tuple(replace(m, label="open") if n % 4 == 2 else m for n, m in enumerate(source.markers))
    summary = api.train(replace(source, markers=markers), **QUICK).summary
    assert summary.cued.crossed > summary.cued.assisted - 0.3 and summary.cued.sham < 0.2
    assert "with another attempt" in summary.reason and "redo" in map(summary.verdict_of, ("right", "open"))


def test_a_session_adds_its_cues_without_the_time_in_which_the_robot_moved():
    source = visit(1)
    cues = [m for m in source.markers if m.label != "right"]  # at 2.125, 18.125 and 34.125 s for left

    def command(t):
        return "right" if 4.5 <= t < 7 or 18.5 <= t < 21 else REST

    steps = [{"sent": n / 8, "command": command(n / 8)} for n in range(400)]
    session = Session("a", "", first_model().classes, steps, cues, [], [])
    day = with_session(first_model(), source, session).memory[-1]
    left = day.label == 1
    assert (day.onset[left].tolist(), day.end[left].tolist()) == ([2.125, 34.125], [4.5, 38.125])
    assert day.onset[day.label == 0][0] == 7.875 and 2 not in day.label
    assert with_session(first_model(), source, replace(session, cues=[])) is first_model()
