"""Models of earlier formats. They are upgraded as they are read, so no other module knows of them."""

from typing import Any

from rtbci.pipeline.older_formats import format_1, format_2, format_3

Fields = dict[str, Any]

_UPGRADES = {
    # A model of format 2 can hold parts of format 1, if it was refreshed from one.
    **dict.fromkeys((1, 2), format_1.UPGRADES | format_2.UPGRADES | format_3.UPGRADES),
    3: format_3.UPGRADES,
}


def upgraded(tag: str, fields: Fields, version: int) -> tuple[str, Fields]:
    """Today's tag and fields for one part of a model, whose own parts are upgraded already."""
    upgrade = _UPGRADES.get(version, {}).get(tag)
    return upgrade(fields) if upgrade else (tag, fields)
