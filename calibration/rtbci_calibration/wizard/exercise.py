"""An exercise as the screens need it."""

from typing import Any

from rtbci_calibration.protocols.protocol import Protocol, flicker_hz


def exercise(protocol: Protocol) -> dict[str, Any]:
    movements = {
        m.label: {"say": m.say, "motions": protocol.motions(m), "hz": flicker_hz(m.label)}
        for m in protocol.movements
    }
    return {
        "id": protocol.exercise_id,
        "title": protocol.title,
        "limbs": protocol.limbs,
        "duration_s": protocol.duration_s,
        "lights_hz": protocol.lights_hz,
        "movements": movements,
        "ignored": {
            own.label: {"say": own.say, "motions": {own.limb or protocol.limb: own.show}}
            for own in protocol.ignore
        },
    }
