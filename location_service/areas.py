"""A location service's two areas: the classes that anyone may read, and the rest."""

import hashlib
from collections.abc import Iterable, Sequence

from msgspec import Struct

from awm.continuous.fixes import MOBILE, PRIVATE_AREA, PUBLIC_AREA, Fixes, Kind
from awm.errors import BadInput
from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.areas import AugmentedArea, ClassSummary, Description, History, WritePolicy
from awm.model.classes import STANDARD, class_path, is_a, name_of
from awm.model.objects import column_of
from awm.model.values import common_type, type_of

MOST_CLASSES = 200
MOST_ANNOUNCED_ATTRIBUTES = 200

_OF_EVERY_FIX = {"time": "string", "speed_ms": "number", "heading": "number", "accuracy_m": "number"}


class Learnt(Struct):
    """The classes and the further attributes that fixes have brought."""

    paths: list[str] = []
    public_extras: dict[str, str] = {}
    private_extras: dict[str, str] = {}


class Areas:
    """The description changes only when a class or an attribute is seen for the first time."""

    def __init__(
        self, name: str, box: Box, public: Sequence[str] = (), attribution: str = "", retention_s: float = 0
    ) -> None:
        self.name, self.box, self._attribution = name, box, attribution
        self._history = History(retention_s) if retention_s else None
        paths = [class_path(text, MOBILE) for text in public]
        for path in paths:
            if not is_a(path, [MOBILE]):
                raise BadInput(f"only {MOBILE} and the classes below it can be made public here, not {name_of(path)}")
        self._public = tuple(map(name_of, paths))
        self._kinds: dict[str, Kind] = {}
        self._extras: dict[bool, dict[str, str]] = {False: {}, True: {}}
        """The type of each further attribute, apart for the private area."""
        self._description: Description | None = None
        self._always = [*(name for name in STANDARD if is_a(name, [MOBILE])), *paths]
        self.restore(Learnt())

    def kind_of(self, path: str) -> Kind:
        """A bare name such as `Tram` means the class of that name that is known already, such as Vehicle/Tram."""
        if path not in self._kinds:
            known = [own for own in self._kinds if path == f"{MOBILE}/{name_of(own)}"]
            if known:
                return self._kinds[known[0]]
            private = not (self._public and is_a(path, self._public))
            prefix = locators.area_prefix(self.name, PRIVATE_AREA if private else PUBLIC_AREA)
            self._kinds[path], self._description = Kind(path, prefix, private), None
        return self._kinds[path]

    def place(self, fixes: Fixes, *, most: float = MOST_CLASSES) -> None:
        """Give the fixes that name a class this service's kind for it."""
        given = fixes.kinds.tolist()
        if any(given):
            self.check_room(distinct := dict.fromkeys(given), most=most)
            kinds = {kind: kind and self.kind_of(kind.class_path) for kind in distinct}
            fixes.kinds[:] = column_of([kinds[kind] for kind in given])

    def check_room(self, kinds: Iterable[Kind | None], *, most: float = MOST_CLASSES) -> None:
        paths = {kind.class_path for kind in kinds if kind}
        if len(paths | self._kinds.keys()) > max(most, len(self._kinds)):
            raise BadInput(f"a location service holds up to {MOST_CLASSES} classes; use an attribute instead")

    def learnt(self) -> Learnt:
        return Learnt(list(self._kinds), dict(self._extras[False]), dict(self._extras[True]))

    def restore(self, learnt: Learnt) -> None:
        """Know what another process knew, and no more, so that both give the same description."""
        self._kinds, self._description = {}, None
        self._extras = {False: dict(learnt.public_extras), True: dict(learnt.private_extras)}
        for path in [*self._always, *learnt.paths]:
            self.kind_of(path)

    def announce(self, fixes: Fixes) -> None:
        """Note the attributes of fixes that took effect."""
        if not any(extras := fixes.extras.tolist()):
            return
        pairs = ((kind.private, own) for kind, own in zip(fixes.kinds, extras, strict=True) if own)
        samples = {(private, *own, *map(type, own.values())): (private, own) for private, own in pairs}
        for private, own in samples.values():
            known = self._extras[private]
            for name, value in own.items():
                type_name = common_type(known.get(name, "null"), type_of(value))
                if known.get(name) != type_name and (name in known or len(known) < MOST_ANNOUNCED_ATTRIBUTES):
                    known[name], self._description = type_name, None

    def description(self) -> Description:
        if self._description is None:
            areas = tuple(area for area in (self._area(private=True), self._area(private=False)) if area.classes)
            facts = repr((self.box, self._attribution, self._history, [(area.name, area.classes) for area in areas]))
            version = hashlib.sha256(facts.encode()).hexdigest()[:16]
            self._description = Description(self.name, areas, version, WritePolicy((MOBILE,), self.box))
        return self._description

    def _area(self, *, private: bool) -> AugmentedArea:
        summary = ClassSummary(0, {**_OF_EVERY_FIX, **self._extras[private]})
        classes = {path: summary for path, kind in sorted(self._kinds.items()) if kind.private == private}
        name, shape = PRIVATE_AREA if private else PUBLIC_AREA, self.box.geometry()
        return AugmentedArea(
            self.name,
            name,
            shape,
            classes,
            attribution=self._attribution,
            private=private,
            live=True,
            history=self._history,
        )
