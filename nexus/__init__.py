"""The command line and the demo. They wire the parts together and hold no logic."""
