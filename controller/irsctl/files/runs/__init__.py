"""A run: readings in the order they were taken, with what it takes to repeat them.

The file is JSON Lines, and is only ever appended to: a header, a line a reading, and at the end
a result. Whenever the writer is killed, all but the last line is whole.
"""

from irsctl.files.runs.reading import is_run, read_run
from irsctl.files.runs.records import Row, Run, RunHeader, RunReceiver
from irsctl.files.runs.writing import RunWriter

__all__ = ["Row", "Run", "RunHeader", "RunReceiver", "RunWriter", "is_run", "read_run"]
