"""Models of earlier formats. They are upgraded as they are read, so no other module knows of them."""

from typing import Any

from rtbci.pipeline.older_formats import format_1, format_2, format_3, format_4

Fields = dict[str, Any]

# Each with the last version that needs it. A model of format 2 can hold parts of format 1, after a refresh.
_UPGRADES = ((2, format_1.UPGRADES), (2, format_2.UPGRADES), (3, format_3.UPGRADES), (4, format_4.UPGRADES))


def upgraded(tag: str, fields: Fields, version: int) -> tuple[str, Fields]:
    """Today's tag and fields for one part of a model, whose own parts are upgraded already."""
    for last, upgrades in _UPGRADES:
        if version <= last and tag in upgrades:
            tag, fields = upgrades[tag](fields)
    return tag, fields
