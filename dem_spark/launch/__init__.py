"""Start an engine on this machine."""
