"""Small dense algebra on the cores of a tensor train."""
