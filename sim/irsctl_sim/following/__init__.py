"""The runs behind `irsctl-sim benchmark tracking`. Their clock is the count of readings."""
