"""What an LSL stream's description says about its clock, live and in XDF alike."""

_LONGEST_DELAY_S = 1.0


def declared_delay_s(offset_mean: str) -> float:
    """How much later than the truth a stream says that its stamps are: `synchronization/offset_mean`."""
    try:
        delay_s = float(offset_mean.replace(",", "."))  # as C++ writes it on a German computer
    except ValueError:
        return 0.0
    return delay_s if abs(delay_s) <= _LONGEST_DELAY_S else 0.0
