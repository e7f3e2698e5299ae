"""How much memory this process uses."""

import ctypes
import gc
import os
import resource
import sys
from pathlib import Path


class _MallocInfo(ctypes.Structure):
    """glibc's `struct mallinfo2`."""

    _fields_ = (("counts", ctypes.c_size_t * 10),)


def footprint() -> dict[str, float]:
    """Resident memory includes what the allocator keeps for reuse. A leak shows in the others."""
    gc.collect()
    sizes = {"resident_mb": _resident_bytes() / 1e6, "python_blocks": sys.getallocatedblocks()}
    if (mallinfo := getattr(ctypes.CDLL(None), "mallinfo2", None)) is not None:
        mallinfo.restype = _MallocInfo
        counts = mallinfo().counts
        mapped, in_use = counts[4], counts[7]
        sizes["heap_mb"] = (mapped + in_use) / 1e6
    return sizes


def _resident_bytes() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak
