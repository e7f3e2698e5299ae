"""Your own receiver. irsctl loads this file once, then calls read_power() for each reading."""

# Open the instrument here. If it fails later, irsctl starts this file again in a new process.


def read_power() -> float:
    """The received power in dBm, from a measurement that begins after this call does."""
    raise NotImplementedError("write read_power() for your instrument")
