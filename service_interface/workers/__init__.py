"""Several processes that serve one port.

The first worker holds whatever lives in memory and must exist once: the lease, subscriptions and positions on
their way. The others pass requests for those on to it, and answer everything else themselves.
"""
