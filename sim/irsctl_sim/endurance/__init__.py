"""Long runs of the daemon: the soak and the kills."""
