"""Generalization and aggregation: what a query gives at a scale."""
