"""The samples, and all work that grows with their number."""
