"""Speed and memory, as ratios to a peer in the same run: `python benchmarks/speed.py [NAME ...]`."""

import sys

import speed_cohorts
import speed_images
import speed_reading
import speed_scale

BENCHMARKS = {**speed_images.BENCHMARKS, **speed_cohorts.BENCHMARKS, **speed_scale.BENCHMARKS}
BENCHMARKS |= speed_reading.BENCHMARKS

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Choose among: {' '.join(BENCHMARKS)}")
    print("| What | Measured | Figure | Target |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
