"""Loading liblsl. Left to itself it multicasts, so all use of it starts here."""

import threading
from types import ModuleType

from rtbci.common.errors import UserError
from rtbci_drivers.lsl.settings import LslSettings

_lock = threading.Lock()
_loaded: list[str] = []


def configuration(settings: LslSettings) -> str:
    """The text of liblsl's configuration file for these settings."""
    # Without the local peer, liblsl 1.17 finds only one of the streams on this computer.
    peers = ", ".join(("127.0.0.1", *settings.peers))
    lines = ["[lab]", f"KnownPeers = {{{peers}}}", f"SessionID = {settings.session_id}"]
    lines += ["[log]", "level = -3", "[multicast]"]
    if settings.network:
        lines += ["ResolveScope = site"]
    else:
        lines += ["ResolveScope = machine", "ListenAddress = 127.0.0.1", "Interfaces = {127.0.0.1}"]
        lines += ["[ports]", "IPv6 = disable", "[tuning]", "MulticastMinRTT = 0.1", "UnicastMinRTT = 0.1"]
    return "\n".join(lines) + "\n"


def load(settings: LslSettings) -> ModuleType:
    """pylsl, configured. liblsl reads its configuration once in the life of a process."""
    text = configuration(settings)
    with _lock:
        try:
            import pylsl

            if not _loaded:
                pylsl.set_config_content(text)
                _loaded.append(text)
        except (RuntimeError, OSError) as error:
            raise UserError(
                "The LSL library is missing or too old. Install liblsl 1.17.7 or newer, "
                "and set PYLSL_LIB to the path of its file."
            ) from error
    if text != _loaded[0]:
        raise UserError("The network settings in [lsl] have changed. Start rtbci again to use them.")
    return pylsl
