"""Timing and reporting for the benchmarks."""

import subprocess
import sys
import time
import tracemalloc


def timed(work, repeat=5):
    """Return the least time of several runs, and the last result."""
    times = []
    for _ in range(repeat):
        result = None  # so that two results are never alive at once
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turn(short, long, ratio=1, rounds=3):
    """Return the least time of each of two jobs, over rounds in which they alternate.

    The short one runs `ratio` times in a row. Alone it would slip between the slow spells of a
    shared machine, and the long one could not.
    """

    def repeated():
        for _ in range(ratio):
            short()

    times = [(timed(repeated, 1)[0] / ratio, timed(long, 1)[0]) for _ in range(rounds)]
    return tuple(map(min, zip(*times, strict=True)))


def peak_gb(code):
    """Return the peak resident memory of a fresh interpreter that runs the code (Linux)."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", code + report], capture_output=True, check=True)
    return int(run.stdout.split()[-1]) * 1024 / 1e9


def allocated_mb(work):
    """Return the peak of the memory that Python and NumPy allocate for the work."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(case, figure, target=None, met=None):
    verdict = f"{target} | {'yes' if met else 'NO'}" if target else "none |"
    print(f"| {case} | {figure} | {verdict} |", flush=True)


def faster(case, ours, theirs, least=0):
    figure = f"{theirs / ours:.3g}× the speed ({ours:.3g} s, {theirs:.3g} s)"
    row(case, figure, least and f"≥ {least}×", theirs / ours >= least)


def growth(case, small, large, most, unit="s"):
    figure = f"{large / small:.3g}× ({large:.3g} {unit}, {small:.3g} {unit})"
    row(case, figure, f"≤ {most}×", large / small <= most)
