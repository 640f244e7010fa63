"""The Helsinki demo. Its data is © OpenStreetMap contributors, under the ODbL."""
