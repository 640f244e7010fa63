"""The location service: what moves, behind the Source contract."""
