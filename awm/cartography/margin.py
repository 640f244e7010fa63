"""What a map says about itself: its scale, whom it credits, and what it lacks."""

import math
from collections.abc import Iterator, Mapping

from awm.cartography.lettering import width_em
from awm.cartography.space import Space
from awm.cartography.view import View
from awm.formats import xml
from awm.formats.xml import tag
from awm.model.answers import Answer

_LONGEST_BAR_PX = 110
_TEXT_PX, _LINE_PX, _EDGE_PX = 10, 13, 6
_NOTICE_PX = 12


def attribution_of(answer: Answer) -> str:
    """Join the sources' credits, each once."""
    credits = (credit.strip() for source in answer.sources for credit in (source.attribution or "").split("; "))
    return "; ".join(dict.fromkeys(filter(None, credits)))


def write_margin(answer: Answer, view: View, legend: Mapping[str, str] | None, space: Space) -> str:
    """Write the margin's parts, and keep labels away from them."""
    length_px, length = _scale_bar(view)
    credits = _lines(attribution_of(answer), (view.width - 2 * _EDGE_PX) / _TEXT_PX)
    credits_px = max(map(width_em, credits), default=0) * _TEXT_PX + 2 * _EDGE_PX
    credits_top = view.height - len(credits) * _LINE_PX - 4
    bar_y = (view.height if credits_px + length_px + 30 < view.width else credits_top) - 8
    space.take((0, max(bar_y - 18, 0), max(length_px, 50) + 16, view.height))
    parts = [tag("m:bar", length, x=10, y=bar_y, length=f"{length_px:.1f}")]
    if credits:
        parts.append(_panel("credits", credits, view.width - credits_px, credits_top, credits_px, _TEXT_PX, space))
    if notice := _lines(" ".join(_faults(answer)), (view.width - 4 * _EDGE_PX) / _NOTICE_PX):
        notice_px = max(map(width_em, notice)) * _NOTICE_PX + 2 * _EDGE_PX
        parts.append(_panel("notice", notice, _EDGE_PX, _EDGE_PX, notice_px, _NOTICE_PX, space))
    for row, (name, colour) in enumerate(sorted((legend or {}).items(), reverse=True)):
        y = bar_y - 30 - row * 15
        parts.append(tag("m:key", xml.escape(name), x=10, y=y, colour=colour))
        space.take((0, max(y - 8, 0), 30 + width_em(name) * _TEXT_PX, max(y + 8, 0)))
    return tag("m:margin", "".join(parts))


def _panel(name: str, lines: list[str], x: float, y: float, width: float, text_px: float, space: Space) -> str:
    line_px = text_px * _LINE_PX / _TEXT_PX
    height = len(lines) * line_px + 4
    space.take((x, y, x + width, y + height))
    rows = (
        tag("m:line", xml.escape(line), x=f"{x + _EDGE_PX:.1f}", y=f"{y + (row + 1) * line_px - 1:.1f}")
        for row, line in enumerate(lines)
    )
    box = {"x": f"{x:.1f}", "y": y, "width": f"{width:.1f}", "height": f"{height:.1f}"}
    return tag("m:panel", "".join(rows), name=name, size=text_px, **box)


def _faults(answer: Answer) -> Iterator[str]:
    if not answer.complete or answer.next:
        yield "Partial map."
    if not answer.complete:
        yield f"Missing: {', '.join(source.name for source in answer.sources if source.missing)}."
    if answer.next:
        yield "There are more objects than it shows."


def _lines(text: str, longest_em: float) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and width_em(lines[-1]) + width_em(f" {word}") <= longest_em:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _scale_bar(view: View) -> tuple[float, str]:
    """Return a round length in pixels and in words. It is true in the middle of the map."""
    most_m = min(_LONGEST_BAR_PX, view.width / 3) * view.metres_per_pixel
    power = 10.0 ** math.floor(math.log10(most_m))
    length_m = max((step * power for step in (2, 5) if step * power <= most_m), default=power)
    return length_m / view.metres_per_pixel, f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
