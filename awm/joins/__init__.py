"""Spatial joins: one engine on arrays, its planner, and the `<join>` of AWQL."""
