"""Positions in and events out, as any service offers them."""
