"""How the slices of one mode resemble each other."""
