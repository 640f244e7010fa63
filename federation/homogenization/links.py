"""All that a node knows about which representations belong together."""

from federation.homogenization.declared import DeclaredLinks


class Links:
    def __init__(self) -> None:
        self.declared = DeclaredLinks()
