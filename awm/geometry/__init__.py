"""Coordinate systems, boxes and metres."""
