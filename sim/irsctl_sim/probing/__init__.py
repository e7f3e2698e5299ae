"""The runs behind `irsctl-sim benchmark probes`."""
