"""Plain-text tables."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]], n_text: int = 1) -> str:
    """The first `n_text` columns are set to the left, and the rest, being numbers, to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust] * n_text + [str.rjust] * len(widths)
    return "\n".join(
        "  ".join(side(cell, width) for side, cell, width in zip(sides, row, widths, strict=False)).rstrip()
        for row in rows
    )
