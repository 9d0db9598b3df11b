"""LSL sources, against real outlets on this computer."""

import configparser
import contextlib
import math
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.app.setup import Setup, load_setup
from rtbci.app.sources import find_devices, open_sources
from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.signals import Chunk, Marker, StreamInfo
from rtbci.stream.xdf import XdfWriter, cue_text
from rtbci_drivers.amplifiers import amplifier
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.lsl import library
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.amplifiers import collect, unique_name
from tests.support.waiting import wait_for


def read_until(source, condition):
    return wait_for(lambda: [chunk for chunk in source.read(0.1) if condition(chunk)])


def test_the_local_clock_is_that_of_lsl_and_needs_no_library():
    lsl_clock = library.load(LslSettings()).local_clock
    assert lsl_clock() <= now() <= lsl_clock()
    script = "import sys, rtbci.stream.clock as c; c.now(); sys.exit('pylsl' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_one_device_with_both_kinds_in_mixed_units(outlet, opened):
    amp = outlet(
        labels=["C3", "TRIGGER", "biceps", "C4", "left eye", "EMG2"],
        types=["EEG", "EEG", "EMG", "EEG", "EOG", "EEG"],
        units=["microvolts", "", "mV", "V", "uV", "µV"],
        value_format="double64",
    )
    (source,) = opened(eeg=f"lsl:{amp.name}", emg=f"lsl:{amp.name}")
    assert source.streams == (
        StreamInfo("eeg", 1000, ("C3", "C4")),
        StreamInfo("emg", 1000, ("biceps", "EMG2")),
    )
    got = collect(source, 300)
    (eeg, times), (emg, _) = got["eeg"], got["emg"]
    n = eeg[0, 0] + np.arange(len(times))
    np.testing.assert_allclose(
        np.c_[eeg, emg], np.c_[n, (n + 3000) * 1e6, (n + 2000) * 1e3, n + 5000], rtol=1e-6
    )
    np.testing.assert_allclose(times, amp.start + n / 1000, atol=1e-5, rtol=0)


def test_two_devices_each_offer_only_what_is_asked(outlet, opened):
    first = outlet(labels=["C3", "EMG spare"], value_format="int16")
    second = outlet(labels=["flexor", "extensor"], stream_type="EMG")
    eeg, emg = opened(eeg=f"lsl:{first.name}", emg=f"lsl:{second.name}")
    assert [[(s.kind, s.channels) for s in source.streams] for source in (eeg, emg)] == [
        [("eeg", ("C3",))],
        [("emg", ("flexor", "extensor"))],
    ]
    assert (np.diff(collect(eeg, 100)["eeg"][0][:, 0]) == 1).all()


def test_a_backlog_keeps_its_times_a_freeze_is_a_gap_and_nan_passes(outlet, opened):
    amp = outlet()
    (source,) = opened(eeg=f"lsl:{amp.name}")
    collect(source, 100)
    for frozen, seconds in [(False, 1.3), (True, 0.3), (False, 0.2)]:  # all of it while nobody reads
        amp.frozen = frozen
        time.sleep(seconds)
    samples, times = collect(source, 2000)["eeg"]
    np.testing.assert_allclose(times, amp.start + samples[:, 0].astype(float) / 1000, atol=1e-5, rtol=0)
    assert (np.diff(samples[:, 0]) != 1).sum() == 1

    amp.factor = np.nan
    assert read_until(source, lambda chunk: np.isnan(chunk.samples).all())


def test_works_live_with_a_foreign_timestamp_base(outlet, opened):
    amp = outlet(stamp=lambda times: times + 1.7e9)
    (source,) = opened(eeg=f"lsl:{amp.name}")
    samples, times = collect(source, 500)["eeg"]
    assert times[-1] < now() + 0.1
    assert np.abs(times - amp.start - samples[:, 0] / 1000).max() < 1


def test_a_stream_from_another_computer_gets_its_clock_measured(outlet, opened, monkeypatch):
    amp = outlet()
    pylsl = library.load(LslSettings())
    monkeypatch.setattr(pylsl.StreamInfo, "hostname", lambda _: "elsewhere")
    measure = pylsl.StreamInlet.time_correction
    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", lambda *args: measure(*args) - 5)
    (source,) = opened(eeg=f"lsl:{amp.name}")
    samples, times = collect(source, 100)["eeg"]
    np.testing.assert_allclose(times, amp.start + samples[:, 0].astype(float) / 1000 - 5, atol=0.1, rtol=0)


def test_closed_and_reopened_stream_is_read_through_a_new_inlet(outlet, opened, caplog):
    amp = outlet(source_id="")
    (source,) = opened(eeg=f"lsl:{amp.name}")
    _, before = collect(source, 100)["eeg"]
    amp.close()
    wait_for(lambda: not source.read(0.05) and "was lost" in caplog.text)

    stranger = outlet(amp.name, labels=["O1", "O2"])
    wait_for(lambda: source.read(0.05) or "other channels" in caplog.text)
    assert source.read(0.05) == []
    stranger.close()

    again = outlet(amp.name, source_id="")
    samples, times = collect(source, 100)["eeg"]
    assert times[0] > before[-1] + 0.1
    np.testing.assert_allclose(times, again.start + samples[:, 0].astype(float) / 1000, atol=1e-5, rtol=0)
    source.close()
    source.close()
    assert source.read(0.01) == []


def test_a_stream_that_falls_silent_without_an_error_is_reconnected(outlet, opened, caplog, monkeypatch):
    monkeypatch.setattr(amplifier, "SILENCE_S", 0.3)
    amp = outlet()
    (source,) = opened(eeg=f"lsl:{amp.name}")
    collect(source, 100)
    amp.frozen = True
    wait_for(lambda: not source.read(0.05) and "connected again" in caplog.text)
    assert "fallen silent" in caplog.text
    amp.frozen, thawed = False, now()
    assert read_until(source, lambda chunk: chunk.times[-1] > thawed)


def test_two_readers_do_not_collide(outlet, opened):
    amp = outlet()
    sources = opened(eeg=f"lsl:{amp.name}") + opened(eeg=f"lsl:{amp.name}")
    later, earlier = (collect(s, 200)["eeg"][0][:, 0] for s in sources[::-1])
    assert (np.diff(later) == 1).all()
    assert (np.diff(earlier) == 1).all()
    assert later[0] in earlier


def test_two_streams_share_a_source_id_or_a_name(outlet, opened):
    name, shared, own = unique_name(), unique_name(), unique_name()
    outlet(name, source_id=shared)
    outlet(name, ["O1", "O2"], source_id=own)
    outlet(source_id=shared)
    for ambiguous in (name, shared):
        with pytest.raises(UserError, match=f"2 LSL streams answer to '{ambiguous}'.*Close all but one"):
            opened(eeg=f"lsl:{ambiguous}")
    assert opened(eeg=f"lsl:{own}")[0].streams[0].channels == ("O1", "O2")
    devices = {device.source: device for device in find_devices(Setup())}
    assert devices[f"lsl:{own}"].streams[0].channels == ("O1", "O2")
    assert "2 LSL streams" in devices[f"lsl:{name}"].problem


def test_only_one_source_works_so_the_visible_streams_are_listed(outlet, opened):
    amp = outlet()
    with pytest.raises(UserError, match=f"No LSL stream is called 'it.s gone'.*{amp.name}.*network = true"):
        opened(eeg=f"lsl:{amp.name}", emg="lsl:it-s gone", timeout_s=1)


def test_waiting_ends_when_the_stream_appears_or_on_cancelling(outlet, opened, caplog):
    name = unique_name()
    with pytest.raises(UserError, match="Stopped waiting"):
        open_sources(Setup(eeg=f"lsl:{name}"), lambda: name in caplog.text, None)
    caplog.clear()
    starter = threading.Thread(target=lambda: wait_for(lambda: name in caplog.text) and outlet(name))
    starter.start()
    assert opened(eeg=f"lsl:{name}", timeout_s=None)[0].name == f"lsl:{name}"
    starter.join()


def test_streams_that_describe_themselves_badly_say_what_to_set(outlet):
    cases = {
        "does not name its channels": outlet(named=False),
        "no unit of voltage for 'C3'": outlet(units=None),
        "2 EEG channels called 'T7'": outlet(labels=["T3", "T7"]),
        "no EEG or sEMG channels": outlet(labels=["x", "y"], stream_type="Gaze"),
        "a steady rate": outlet(rate_hz=0),
        "has 3 channels, and the set-up names 1": (short := outlet(labels=["a", "b", "c"])),
        "has unit = 'furlong'": (odd := outlet()),
    }
    streams = {short.name: {"channels": ["C3"]}, odd.name: {"unit": "furlong"}}
    problems = {d.source: d.problem for d in find_devices(load_setup(None, lsl={"streams": streams}))}
    for words, amp in cases.items():
        assert words in problems[f"lsl:{amp.name}"]
    bare = cases["does not name its channels"].name
    assert f'[lsl.streams."{bare}"]' in problems[f"lsl:{bare}"]


def test_the_set_up_supplies_names_and_unit(outlet, opened):
    amp = outlet(labels=["a", "b", "c"], named=False, units=None)
    lsl = {"streams": {amp.name: {"channels": ["C3", "", "EMG flexor"], "unit": "mV"}}}
    (source,) = opened(eeg=f"lsl:{amp.name}", emg=f"lsl:{amp.name}", lsl=lsl)
    assert [stream.channels for stream in source.streams] == [("C3",), ("EMG flexor",)]
    got = collect(source, 50)
    np.testing.assert_allclose(got["emg"][0] - got["eeg"][0], 2e6)


@pytest.mark.parametrize(("unit", "warned"), [("uV", False), ("mV", True)])
def test_values_1000_times_off_the_documented_microvolts(outlet, opened, caplog, unit, warned):
    (source,) = opened(eeg=f"lsl:{outlet(units=unit).name}")
    collect(source, 1100)
    assert ("implausible" in caplog.text) == warned


def parsed(**settings):
    ini = configparser.ConfigParser()
    ini.read_string(library.configuration(LslSettings(**settings)))
    return ini


def test_discovery_stays_on_this_computer_unless_the_set_up_asks():
    local = parsed()
    assert dict(local["multicast"]) == {
        "resolvescope": "machine",
        "listenaddress": "127.0.0.1",
        "interfaces": "{127.0.0.1}",
    }
    assert (local["lab"]["KnownPeers"], local["ports"]["IPv6"]) == ("{127.0.0.1}", "disable")
    wide = parsed(network=True, peers=["amp.example"], session_id="ward")  # only the text: never loaded
    assert dict(wide["multicast"]) == {"resolvescope": "site"}
    assert dict(wide["lab"]) == {"knownpeers": "{127.0.0.1, amp.example}", "sessionid": "ward"}


@pytest.mark.parametrize("lsl", [{"peers": ["amp.example"]}, {"session_id": "a\n[b"}, {"session_id": "a\n"}])
def test_settings_that_would_spoil_the_configuration_are_refused(lsl):
    with pytest.raises(UserError, match="lsl"):
        load_setup(None, lsl=lsl)


def test_liblsl_obeys_our_configuration_and_a_later_change_is_refused():
    script = (
        "from rtbci_drivers.lsl.library import *\n"
        "pylsl = load(LslSettings(session_id='ward'))\n"
        "print(pylsl.StreamOutlet(pylsl.StreamInfo('ward', source_id='ward')).get_info().session_id())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "ward\n"
    library.load(LslSettings())
    with pytest.raises(UserError, match="Start rtbci again"):
        library.load(LslSettings(session_id="ward"))


def test_gathering_never_holds_a_sample_past_its_step(outlet, opened, monkeypatch):
    monkeypatch.setattr(amplifier, "GATHER_S", 600)
    (source,) = opened(eeg=f"lsl:{outlet().name}")
    naps = []
    monkeypatch.setattr(amplifier, "time", SimpleNamespace(sleep=naps.append))
    newest = source.read(60)[-1].times[-1]
    while len(naps) < 20:
        n_naps, asked = len(naps), now()
        next_step, newest = math.ceil(newest * 8) / 8, source.read(60)[-1].times[-1]
        assert all(asked + nap_s < next_step for nap_s in naps[n_naps:])


def test_a_marker_that_arrives_before_its_data_lands_on_its_sample(outlet, opened, tmp_path):
    amp = outlet()
    (source,) = opened(eeg=f"lsl:{amp.name}")
    number, path = int((now() - amp.start) * 1000) + 300, tmp_path / "early.xdf"
    with contextlib.closing(XdfWriter(path)) as writer:
        signal, cues = writer.add_signal(source.streams[0]), writer.add_events("cues", "Markers")
        writer.write_event(cues, amp.start + number / 1000, cue_text(Marker(0, 0.1, "flexion")))
        wait_for(lambda: now() > amp.start + number / 1000 + 0.2)
        writer.write_chunk(signal, Chunk("eeg", *collect(source, 500)["eeg"]))
    recording = read_recording(path)
    signals = recording.track("eeg").whole()
    assert signals.samples[np.abs(signals.times - recording.markers[0].onset).argmin(), 0] == number
