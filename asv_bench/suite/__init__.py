"""The benchmarks that asv tracks from commit to commit."""

import sys
from pathlib import Path

# For `asv_bench`. It goes last, so that `ttrie` is the commit that asv installed, not the checkout.
sys.path.append(str(Path(__file__).resolve().parents[2]))
