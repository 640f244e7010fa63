"""Where objects have been: the contract, and the embedded store that keeps it."""
