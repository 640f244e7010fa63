"""The protocols that phones speak, translated to the fields of a JSON fix."""

from collections.abc import Mapping
from typing import Any

from awm.errors import BadInput, quoted
from awm.formats.fixes import number
from awm.model.values import as_number

METRES_PER_SECOND = {"ms": 1.0, "kmh": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704}

_OSMAND_KEYS = {"id", "deviceid", "lat", "lon", "location", "timestamp", "time", "speed", "bearing", "heading"}
_OSMAND_KEYS |= {"accuracy", "hdop", "altitude", "batt", "valid", "token", "speed_unit"}

Fields = dict[str, Any]


def osmand(parameters: Mapping[str, str]) -> Fields | None:
    """Read the OsmAnd protocol's parameters. A report without a valid position gives None.

    The OsmAnd app sends metres a second, and its accuracy as `hdop`. Traccar's clients before version 9 send
    knots, and are known by the `batt` that they add. `speed_unit` overrules that guess.
    """
    unit = parameters.get("speed_unit") or ("knots" if "batt" in parameters else "ms")
    if unit not in METRES_PER_SECOND:
        raise BadInput(f"speed_unit must be one of {', '.join(METRES_PER_SECOND)}, not {quoted(unit)}")
    if parameters.get("valid", "").lower() in ("false", "0"):
        return None
    lat, _, lon = parameters.get("location", "").partition(",")
    others = {name: text for name, text in parameters.items() if name not in _OSMAND_KEYS}
    return {
        **{name: as_written(text) for name, text in others.items()},
        "id": parameters.get("id") or parameters.get("deviceid"),
        "lon": parameters.get("lon", lon),
        "lat": parameters.get("lat", lat),
        "time": parameters.get("timestamp") or parameters.get("time"),
        "speed_ms": _known(parameters, "speed", scale=METRES_PER_SECOND[unit]),
        "heading": _known(parameters, "bearing", "heading"),
        "accuracy_m": _known(parameters, "accuracy", "hdop"),
        "altitude_m": number(parameters, "altitude"),
        "battery_percent": _known(parameters, "batt"),
    }


def traccar(message: Any) -> Fields | None:
    """Read the JSON of Traccar's client from version 9. A message without coordinates gives None."""
    location = _part(message, "location")
    if not (coordinates := _part(location, "coords")):
        return None
    return {
        "id": message.get("device_id"),
        "lon": coordinates.get("longitude"),
        "lat": coordinates.get("latitude"),
        "time": location.get("timestamp"),
        "speed_ms": _known(coordinates, "speed"),
        "heading": _known(coordinates, "heading"),
        "accuracy_m": _known(coordinates, "accuracy"),
        "altitude_m": number(coordinates, "altitude"),
        "battery_percent": _known(_part(location, "battery"), "level", scale=100),
    }


def owntracks(message: Any, own_id: str | None, user: str) -> Fields | None:
    """Read an OwnTracks message. Any that is not a location gives None. Its `tid` is only initials, and no id."""
    if not isinstance(message, dict) or message.get("_type") != "location":
        return None
    topic = message.get("topic")
    return {
        "id": own_id or (topic.removeprefix("owntracks/") if isinstance(topic, str) else user or None),
        "lon": message.get("lon"),
        "lat": message.get("lat"),
        "time": message.get("tst"),
        "speed_ms": _known(message, "vel", scale=METRES_PER_SECOND["kmh"]),
        "heading": _known(message, "cog"),
        "accuracy_m": _known(message, "acc"),
        "altitude_m": number(message, "alt"),
        "battery_percent": _known(message, "batt"),
        "initials": message.get("tid"),
    }


def _part(message: Any, name: str) -> Fields:
    part = message.get(name) if isinstance(message, dict) else None
    return part if isinstance(part, dict) else {}


def _known(fields: Mapping[str, Any], *names: str, scale: float = 1.0) -> float | None:
    """Read the first of some amounts that is given. Phones send a negative one for unknown."""
    amount = next((found for name in names if (found := number(fields, name)) is not None), -1)
    return None if amount < 0 else round(amount * scale, 6)


def as_written(text: str) -> str | int | float:
    """Read text as a number only if nothing of it is lost, so that `007` stays text."""
    read = as_number(text[:18])
    return read if read is not None and str(read) == text else text
