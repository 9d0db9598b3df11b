"""From a source to the engine: what the watchdog blames, and which thread does the work."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.session import events
from rtbci.session.loop import Loop
from rtbci.session.watchdog import Watchdog
from rtbci.stream.signals import Chunk
from tests.support.scripted import CHUNK, CHUNK_S, RATE_HZ, Bench
from tests.support.waiting import wait_for


def delivered(chunk_s, lag_s=0.0, patience_s=0.2, seconds=6, pieces=1):
    """A watchdog that has heard such chunks, its first complaint, and whether it had one after each chunk."""
    watchdog, said, lost, noise = Watchdog(patience_s), [], [], np.random.default_rng(0)
    watchdog.begin(100 + chunk_s, ["emg"])
    for times in 100 + np.arange(seconds * 1000).reshape(-1, round(chunk_s * 1000)) / 1000:
        said += watchdog.check(min(watchdog.due, times[-1]))
        for number, part in enumerate(np.array_split(times, pieces)):
            chunk = Chunk("emg", noise.normal(size=(len(part), 2)), part - lag_s)
            watchdog.hear(times[-1] + 0.002 * number, chunk)
        lost.append(watchdog.lost.get("emg"))
    return watchdog, said, lost


@pytest.mark.parametrize("chunk_s", [0.25, 0.5, 1, 2])
def test_bursts_are_named_from_the_first_and_the_stream_stays_lost(chunk_s):
    watchdog, said, lost = delivered(chunk_s)
    assert "burst" in said[0]
    assert all(f"arrives in bursts, {chunk_s:.1f} s apart" in cause for cause in lost[1:])
    watchdog.check(120)
    assert watchdog.lost["emg"].startswith("No sEMG is arriving") and "burst" not in watchdog.lost["emg"]


@pytest.mark.parametrize("pieces", [2, 5])
def test_a_burst_that_is_read_in_pieces_is_one_burst(pieces):
    assert "arrives in bursts, 0.5 s apart" in delivered(0.5, pieces=pieces)[2][-1]


def test_a_stream_that_stops_coming_in_bursts_is_found_again():
    watchdog = delivered(0.5)[0]
    for times in 106 + np.arange(1000).reshape(-1, 10) / 1000:
        watchdog.hear(times[-1], Chunk("emg", times[:, None], times))
    assert (watchdog.lost, watchdog.why_late()) == ({}, "")


@pytest.mark.parametrize("chunk_s", [0.01, 0.15])
def test_chunks_within_its_patience_are_no_trouble_and_their_end_is_silence(chunk_s):
    watchdog, said, lost = delivered(chunk_s)
    assert not said and not any(lost)
    (cause,) = watchdog.check(106.3)
    assert cause.startswith("No sEMG is arriving") and ("smaller chunks" in cause) == (chunk_s > 0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"chunk_s": 0.5, "patience_s": 1}, "arrives in bursts"),
     ({"chunk_s": 0.01, "lag_s": 2}, "2.0 s behind"),
     ({"chunk_s": 0.05, "lag_s": -0.4}, "0.4 s ahead of this computer's clock")],
)  # fmt: skip
def test_lateness_is_blamed_on_its_cause(options, words):
    assert words in delivered(**options)[0].why_late()


@pytest.fixture
def running(cleanup):
    """A loop on a thread of its own around a bench's engine, and the thread that sent each command."""
    bench, senders = Bench().connect(), []
    bench.run(0.5)
    loop = Loop(bench.engine, [], None, clock=lambda: bench.t)
    loop.on_step.append(lambda step: step.decision and senders.append(threading.current_thread()))
    thread = threading.Thread(target=loop.run)
    thread.start()
    cleanup.callback(thread.join)
    cleanup.callback(loop.post, events.Shutdown())
    loop.ask().result(60)

    def play(age_s):
        for _ in range(10):
            bench.t += CHUNK_S
            times = bench.t - np.arange(CHUNK)[::-1] / RATE_HZ
            for kind in bench.kinds:
                loop.offer(events.Samples(bench.t - age_s, Chunk(kind, np.c_[times, times], times)))
            if age_s:
                wait_for(lambda: not bench.engine.watchdog.silent(bench.t + 0.19 - age_s))

    return SimpleNamespace(bench=bench, play=play, senders=senders, thread=thread, loop=loop)


def test_fresh_samples_are_decided_on_with_no_hand_off(running):
    running.play(age_s=0)
    assert running.senders == [threading.current_thread()] * 2


def test_a_backlog_is_left_to_the_loops_thread_so_that_reading_goes_on(running):
    running.play(age_s=0.05)
    wait_for(lambda: len(running.senders) == 2)
    assert set(running.senders) == {running.thread}


def test_an_error_on_the_sources_thread_is_a_fault(running):
    running.loop.offer(events.Samples(running.bench.t, Chunk("eeg", np.zeros((1, 3)), np.zeros(1))))
    wait_for(lambda: running.bench.state == "fault")
