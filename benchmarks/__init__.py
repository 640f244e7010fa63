"""Nexus beside its peers, in one run. `make bench` runs them all; docs/performance.md has the figures."""
