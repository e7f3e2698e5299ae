"""Observations in, statistics and the next probe out. No I/O and no clock."""
