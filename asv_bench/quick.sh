#!/bin/sh
# Runs each kind of asv benchmark once, at its smallest point, in the current environment.
set -e
[ -f ~/.asv-machine.json ] || asv machine --yes >/dev/null
asv run --python=same --quick --dry-run --show-stderr \
    --bench "Order.time_iteration\('(rgd-quotient|rtr-embedded|portable|cupy)', 3\)" \
    --bench "ModeSize.time_iteration\('dask', 10\)" \
    --bench "Samples.track_peak_memory\('rcg-embedded', 10000\)" \
    --bench "Rank.time_iteration\('rgn-quotient', 2\)" \
    --bench "Preparation.*W1" --bench FirstCall --bench "Default.*noisy"
