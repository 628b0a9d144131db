"""Labels, tables and files: everything between a user's data and plain arrays."""
