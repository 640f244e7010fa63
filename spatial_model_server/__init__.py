"""The spatial model server: static objects in a durable store, behind the Source contract."""
