"""`rtbci devices`"""

from rtbci.app.options import Config


def devices(config: Config = None) -> None:
    """List the sources that can be given to --eeg and --emg, with their channels."""
    from rtbci.app.setup import load_setup
    from rtbci.app.sources import find_devices
    from rtbci.common.text import printable
    from rtbci.stream.signals import KIND_NAMES

    for device in find_devices(load_setup(config)):
        lines = [f"{device.source}  ({device.description})"]
        lines += [
            f"    {len(s.channels)} {KIND_NAMES[s.kind]} at {s.rate_hz:g} Hz: {', '.join(s.channels)}"
            for s in device.streams
        ]
        if device.problem:
            lines.append(f"    Not usable yet: {device.problem}")
        print(*map(printable, lines), sep="\n")
