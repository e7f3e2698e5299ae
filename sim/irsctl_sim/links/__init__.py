"""The runs behind `irsctl-sim benchmark links`."""
