"""The protocol that a recorded session ran under, and where the session departed from it."""

from rtbci.session.log import Session
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.protocols.wording import departures


def protocol_of(session: Session) -> Protocol | None:
    """None unless it prescribes something, which none did before version 4."""
    if not (session.version >= 4 and session.about.protocol):
        return None
    protocol = Protocol.model_validate(session.about.protocol)
    return protocol if protocol.prescribes else None


def departures_in(session: Session) -> list[tuple[float, str]]:
    """Each one, with the time from which it first held."""
    found: dict[str, float] = {}
    if protocol := protocol_of(session):
        for t, in_force in session.settings:
            for text in departures(protocol, in_force.dose, session.about.devices.get("cues")):
                found.setdefault(text, max(0.0, t))
    return [(t, text) for text, t in found.items()]
