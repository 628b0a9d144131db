"""How the columns of a table, long or wide, become a tensor, whatever holds the table."""
