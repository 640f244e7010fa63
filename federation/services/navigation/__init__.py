"""Routes over the federation's streets, and pointing.

The way of a route: `regions` fetches the objects in a box, `ways` reads them by the `rules` of a mode, `seams`
joins overlapping providers, `junctions` and `floors` make the `network`, `graph` searches it under the
restrictions of `turns`, `region` proves that the box was wide enough, and `itinerary` words the result.
"""

from fastapi import FastAPI

from awm.source import Source
from federation.services.navigation.navigator import Navigator
from federation.services.navigation.routes import navigation_router
from federation.services.navigation.trips import Planning


def install(app: FastAPI, source: Source) -> None:
    """Add the routes to a node, and let its source answer `<trips>`."""
    navigator = Navigator(source)
    app.include_router(navigation_router(source, navigator))
    app.state.source = Planning(source, navigator)
