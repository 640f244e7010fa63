"""Value-added services. Each sees the federation as a Source and nothing more."""
