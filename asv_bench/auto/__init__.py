"""The accuracy targets of the default solver: `python -m asv_bench.auto --help`."""
