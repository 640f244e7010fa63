"""Trips that mobile objects declare, and the question of who will be near a place by road."""
