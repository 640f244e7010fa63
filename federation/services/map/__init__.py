"""Maps of a Source, drawn by XSLT."""

from federation.services.map.maps import MOST_OBJECTS, MapRequest, Maps
from federation.services.map.routes import map_router

__all__ = ["MOST_OBJECTS", "MapRequest", "Maps", "map_router"]
