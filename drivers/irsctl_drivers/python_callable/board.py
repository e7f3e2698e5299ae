"""Your own surface. irsctl loads this file once, then calls write_pattern() for each pattern."""

# Open the board here. If it fails later, irsctl starts this file again in a new process.


def write_pattern(states: list[int]) -> None:
    """One state an element, row by row from the top left. Return once the board has settled."""
    raise NotImplementedError("write write_pattern() for your board")
