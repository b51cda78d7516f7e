"""Our speed beside each peer's, in one run on one machine."""
