"""The Augmented World Model: values and pure functions. No network, database or web framework."""
