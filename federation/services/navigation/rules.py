"""Who may use a street, in which direction and how fast. The words are OpenStreetMap's, with other formats' too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from awm.model.values import Attributes, as_number

Mode = Literal["walk", "bike", "car"]
Tags = Mapping[str, Any]

WALKING_KMH = 5.0
FASTEST_KMH = 140.0

_CAR_KMH = {
    "motorway": 110,
    "trunk": 80,
    "primary": 50,
    "secondary": 45,
    "tertiary": 40,
    "service": 15,
    "track": 15,
    "living_street": 10,
}
_CLOSED_KINDS = {"construction", "proposed", "planned", "abandoned", "disused", "razed", "raceway", "escape", "no"}
_CLOSED_KINDS |= {"dismantled", "demolished", "removed", "emergency_bay", "via_ferrata"}
_FOR_BUSES = {"busway", "bus_guideway"}
_FOR_WALKERS = {"footway", "sidewalk", "crosswalk", "crossing", "pedestrian", "corridor", "platform", "bridleway"}
_FOR_WALKERS |= {"steps", "elevator", "ladder"}
_KIND_SPELLINGS = {"stairs": "steps", "escalator": "steps", "lift": "elevator", "footpath": "footway"}

_OPEN = {"yes", "true", "1", "designated", "permissive", "official", "dismount", "public"}
_LOCAL = {"destination", "customers", "delivery"}
_SHUT = {"no", "false", "0", "private", "permit", "agricultural", "forestry", "emergency", "military", "employees"}
_SHUT |= {"psv", "bus", "service", "use_sidepath"}

# F and T are "from" and "to", as in Geofabrik's and HERE's files. FT and TF are Esri's.
_FORWARD = {"true", "yes", "y", "1", "1.0", "f", "ft", "forward"}
_BACKWARD = {"-1", "-1.0", "t", "tf", "reverse", "backward"}
_SIDES = {1: "forward", -1: "backward"}
_CYCLE_LANES = ("cycleway", "cycleway:left", "cycleway:right")

_STOPS_EVERYONE = {"wall", "fence", "hedge", "retaining_wall", "city_wall"}
_STOPS_BIKES = _STOPS_EVERYONE | {"stile", "turnstile", "full-height_turnstile", "kissing_gate"}
_STOPS_CARS = _STOPS_BIKES | {"bollard", "block", "cycle_barrier", "motorcycle_barrier", "jersey_barrier", "chain"}
_STOPS_CARS |= {"planter", "log", "debris", "bus_trap", "sump_buster", "wicket_gate"}


@dataclass(frozen=True)
class Profile:
    """A way of travelling."""

    access_keys: tuple[str, ...]
    """The attributes that grant or deny it, the most specific first."""
    barred_kinds: set[str]
    stopped_by: set[str]
    usual_kmh: float
    phrase: str

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The access keys that name this traveller, and not everyone."""
        return self.access_keys[:-1]


PROFILES: Mapping[Mode, Profile] = {
    "walk": Profile(("foot", "access"), {"motorway", *_FOR_BUSES}, _STOPS_EVERYONE, WALKING_KMH, "on foot"),
    "bike": Profile(
        ("bicycle", "vehicle", "access"), {"motorway", *_FOR_BUSES, *_FOR_WALKERS}, _STOPS_BIKES, 15, "by bike"
    ),
    "car": Profile(
        ("motorcar", "motor_vehicle", "vehicle", "access"),
        {"path", "trail", "cycleway", *_FOR_BUSES, *_FOR_WALKERS},
        _STOPS_CARS,
        30,
        "by car",
    ),
}


def tags_of(attributes: Attributes) -> dict[str, Any]:
    """Return the attributes that have a value, by their names in lower case."""
    return {name.lower(): value for name, value in attributes.items() if value is not None and value != ""}


def word(tags: Tags, *names: str) -> str:
    """Return the first of some attributes as a word in lower case, or nothing."""
    for name in names:
        if name in tags:
            return str(tags[name]).strip().lower()
    return ""


def kind_of(tags: Tags) -> str:
    kind = word(tags, "highway", "kind", "fclass", "class")
    return _KIND_SPELLINGS.get(kind, kind)


def access(tags: Tags, mode: Mode) -> Literal["open", "local", "shut"]:
    """Tell whether a street is open, open only to those who have business there, or shut."""
    kind, profile = kind_of(tags).removesuffix("_link"), PROFILES[mode]
    if kind in _CLOSED_KINDS or word(tags, "impassable") == "yes":
        return "shut"
    if (closed := _closed_directions(tags, mode)) and (len(closed) == 2 or _one_way(tags, mode) in closed):
        return "shut"
    barred = kind in profile.barred_kinds or (mode != "car" and word(tags, "motorroad") == "yes")
    # A general `access=yes` lets no car onto a footway.
    said = _said(tags, profile.own_keys if barred else profile.access_keys)
    if said in _SHUT or (barred and not said):
        return "shut"
    return "local" if said in _LOCAL and mode == "car" else "open"


def blocks(tags: Tags, mode: Mode) -> bool:
    """Tell whether a door, gate, lift or other point on the way stops the traveller."""
    profile = PROFILES[mode]
    if word(tags, "barrier") in profile.stopped_by:
        return _said(tags, profile.own_keys) not in _OPEN | _LOCAL
    if said := _said(tags, profile.access_keys):
        return said in _SHUT
    return word(tags, "locked") == "yes" or word(tags, "entrance") == "emergency"


def _said(tags: Tags, keys: tuple[str, ...]) -> str:
    for key in keys:
        if key in tags:
            values = {value.strip() for value in word(tags, key).split(";")}
            if known := values & _OPEN or values & _LOCAL or values & _SHUT:
                return min(known)
    return ""


def direction(tags: Tags, mode: Mode) -> int | None:
    """Return 1 for one-way along the line, -1 for against it, 0 for both ways, and None if nothing is said."""
    one_way, closed = _one_way(tags, mode), _closed_directions(tags, mode)
    return -closed[0] if closed and not one_way else one_way


def _closed_directions(tags: Tags, mode: Mode) -> list[int]:
    """Read what `motor_vehicle:backward=no` and the like say."""
    keys = PROFILES[mode].own_keys
    return [sense for sense, side in _SIDES.items() if _said(tags, tuple(f"{key}:{side}" for key in keys)) in _SHUT]


def _one_way(tags: Tags, mode: Mode) -> int | None:
    said = word(tags, *(f"oneway:{key}" for key in PROFILES[mode].own_keys)) or _usual_one_way(tags, mode)
    return 1 if said in _FORWARD else -1 if said in _BACKWARD else 0 if said else None


def _usual_one_way(tags: Tags, mode: Mode) -> str:
    if mode == "walk":
        if (said := word(tags, "conveying")) in _SIDES.values():
            return said
        return word(tags, "oneway") if kind_of(tags) in ("steps", "corridor") else ""
    if mode == "bike" and any(word(tags, lane).startswith("opposite") for lane in _CYCLE_LANES):
        return "no"
    implied = word(tags, "junction") in ("roundabout", "circular") or kind_of(tags) == "motorway"
    return word(tags, "oneway", "one_way", "dir_travel") or ("yes" if implied else "")


def speed_ms(tags: Tags, mode: Mode) -> float:
    kind, kmh = kind_of(tags), PROFILES[mode].usual_kmh
    if kind == "steps":
        kmh = WALKING_KMH / 2
    elif mode == "bike" and word(tags, "bicycle") == "dismount":
        kmh = WALKING_KMH
    elif mode == "car":
        limit = as_number(word(tags, "maxspeed"))
        kmh = min(limit, FASTEST_KMH) if limit and limit >= 1 else _CAR_KMH.get(kind.removesuffix("_link"), kmh)
    return kmh / 3.6


def restriction(turn: Tags, mode: Mode) -> str:
    """Return what a turn restriction says to this traveller, such as `no_left_turn`, or nothing."""
    vehicles = PROFILES[mode].own_keys
    if mode == "walk" or set(word(turn, "except").replace(" ", "").split(";")) & set(vehicles):
        return ""
    return word(turn, *(f"restriction:{vehicle}" for vehicle in vehicles), "restriction")
