"""Routes over the federation's streets, and pointing.

The way of a route: `regions` fetches the objects in a box, `ways` reads them by the `rules` of a mode, `seams`
joins overlapping providers, `junctions` and `floors` make the `network`, `graph` searches it under the
restrictions of `turns`, `region` proves that the box was wide enough, and `itinerary` words the result.
"""

from fastapi import FastAPI

from federation.services.navigation.navigator import Navigator
from federation.services.navigation.routes import router
from federation.services.navigation.trips import Planning
from federation.source import Federation


def install(app: FastAPI, federation: Federation) -> None:
    """Add the routes to a node, and let the app's source answer `<trips>`."""
    app.state.navigator = Navigator(federation, lambda: federation.links.decisions.version)
    app.include_router(router)
    app.state.source = Planning(app.state.source, app.state.navigator)
