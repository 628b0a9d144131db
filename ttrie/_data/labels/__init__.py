"""The names of modes, the labels of slices, and how people spell them."""
