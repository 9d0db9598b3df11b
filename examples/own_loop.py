"""Decode from a loop of your own. Here a recording stands in for the amplifier.

python examples/own_loop.py MODEL RECORDING
"""

import sys

from rtbci import api

raw = api.to_raw(sys.argv[2])
rate_hz, kinds = raw.info["sfreq"], {"eeg", "emg"} & set(raw.get_channel_types())
signals = {kind: 1e6 * raw.get_data(kind) for kind in kinds}
decoder = api.StreamDecoder(sys.argv[1], {kind: (rate_hz, raw.copy().pick(kind).ch_names) for kind in kinds})

command = "rest"
for start in range(0, raw.n_times, 40):
    for step in decoder.feed(**{kind: x[:, start : start + 40] for kind, x in signals.items()}):
        if step["command"] != command:
            command = step["command"]
            print(f"{step['t']:7.3f} s  {command}")
