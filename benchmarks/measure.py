"""What the benchmarks share."""

import os
import resource
import statistics
import sys
import time
from tempfile import TemporaryDirectory

# A first call is timed on an empty cache, whatever the user's own holds.
_CACHE = TemporaryDirectory()
os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name


def timed(job):
    """The job's result and its wall time in seconds."""
    start = time.perf_counter()
    result = job()
    return result, time.perf_counter() - start


def warm(job, repeats=15):
    """The result, the median wall time once compiled, and what the first call took beyond that."""
    result, first = timed(job)
    seconds = statistics.median(timed(job)[1] for _ in range(repeats))
    return result, seconds, first - seconds


def peak_megabytes(who=resource.RUSAGE_SELF):
    """The most memory held so far."""
    return megabytes(resource.getrusage(who))


def megabytes(usage):
    """The peak memory in a process's record of its resources."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def report(label, figure, target, met):
    """One line for each target."""
    print(f"  {label:<44}{figure:>12}   target {target}: {'met' if met else 'MISSED'}")


def require(condition, complaint):
    """A speed means nothing if the answers differ."""
    if not condition:
        sys.exit(f"the answers disagree: {complaint}")
