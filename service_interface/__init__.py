"""What any Nexus service looks like over HTTP, and how one is called."""
