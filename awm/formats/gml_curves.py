"""GML's curved segments, and how segments join. A line is a flat list: x, y, x, y, ..."""

import re

import numpy as np

from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.xml import Element
from awm.geometry import curves
from awm.geometry.crs import Crs
from awm.model.values import as_number

POSITIONS: dict[str, tuple[int, int | None]] = {
    "Arc": (3, None),
    "ArcString": (3, None),
    "Circle": (3, 3),
    "CubicSpline": (2, None),
    "ArcByCenterPoint": (1, 1),
    "CircleByCenterPoint": (1, 1),
}
"""The least and the most positions of each curved segment."""

_METRES = {"m": 1, "metre": 1, "9001": 1, "km": 1000, "9036": 1000, "ft": 0.3048, "[ft_i]": 0.3048, "9002": 0.3048}
_METRES |= {"nm": 1852, "[nmi_i]": 1852, "9030": 1852, "mi": 1609.344, "[mi_i]": 1609.344}


def straightened(element: Element, positions: list[float], crs: Crs) -> list[float]:
    """Return the line that follows a curved segment."""
    name, points = xml.name_of(element), np.reshape(positions, (-1, 2))
    if np.abs(points).max() > 1e10:
        raise BadInput(f"<{name}> lies nowhere on the Earth", line=element.sourceline)
    if name.endswith("CenterPoint"):
        line = curves.around(points[0], *_radius_and_angles(element, crs), crs)
    elif name == "CubicSpline":
        line = curves.spline(points, crs)
    elif len(points) % 2:
        line = (curves.circle if name == "Circle" else curves.arc_string)(points, crs)
    else:
        raise BadInput(f"<{name}> needs an odd number of positions, not {len(points)}", line=element.sourceline)
    return list(line.ravel().tolist())


def _radius_and_angles(element: Element, crs: Crs) -> tuple[float, float, float]:
    given = {xml.name_of(child): child for child in element}
    names = ("radius", "startAngle", "endAngle") if xml.name_of(element).startswith("Arc") else ("radius",)
    numbers = [as_number((given[name].text or "")[:40]) if name in given else None for name in names]
    if None in numbers or (numbers[0] or 0) <= 0:
        raise BadInput(f"<{xml.name_of(element)}> needs a number in <{'>, <'.join(names)}>", line=element.sourceline)
    unit = given["radius"].get("uom", "")
    if (unit_m := _METRES.get(re.split("[:/#]", unit)[-1].lower()) if unit else crs.unit_m) is None:
        raise BadInput(f"a radius cannot be in {quoted(unit)}; give it in m", line=element.sourceline)
    radius, start, end = (*(float(number or 0) for number in numbers), 0, 360)[:3]
    return min(radius * unit_m, 2e7), start, end


def turned(line: list[float]) -> list[float]:
    """Return a line in the other direction."""
    backwards = line[::-1]
    backwards[::2], backwards[1::2] = backwards[1::2], backwards[::2]
    return backwards


def joined(pieces: list[list[float]]) -> list[list[float]]:
    """Join pieces end to end, turning those round that run the other way."""
    runs = pieces[:1]
    for number, piece in enumerate(pieces[1:]):
        ends = (piece[:2], piece[-2:])
        if number == 0 and runs[0][-2:] not in ends and runs[0][:2] in ends:
            runs[0] = turned(runs[0])
        if runs[-1][-2:] in ends:
            runs[-1] += (piece if runs[-1][-2:] == ends[0] else turned(piece))[2:]
        else:
            runs.append(piece)
    return runs
