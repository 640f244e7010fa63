"""The typed query tree and its evaluation."""
