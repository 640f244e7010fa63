"""Prints plain tables that survive a pipe."""

from collections.abc import Sequence

from rich.cells import cell_len


def print_table(header: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns. Control characters in a cell become spaces, so data cannot steer the terminal."""
    lines = [[_printable(cell) for cell in row] for row in ([header, *rows] if header else rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)).rstrip()
        )


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
