"""Up to format 3, the frequency and time factors of `ntd` were fixed bands, and no component said so."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rtbci.features.tensor import ModeProducts, projection_of

Fields = dict[str, Any]


def _model(old: Fields) -> tuple[str, Fields]:
    """A modality's components are those of the first tensor decoder that works on it alone."""
    last_stage = {
        old["montages"][member.kinds[0]].channels: projection[-1]
        for member in reversed(old["members"])
        if len(member.kinds) == 1 and (projection := projection_of(member.stages))
    }
    components = tuple(
        replace(own, fixed_bands=isinstance(last_stage.get(own.channels), ModeProducts | None))
        for own in old["summary"].components
    )
    return "model", old | {"summary": replace(old["summary"], components=components)}


UPGRADES: dict[str, Callable[[Fields], tuple[str, Fields]]] = {"model": _model}
