"""Numbers, dates and gaps, as people write them in a cell."""
