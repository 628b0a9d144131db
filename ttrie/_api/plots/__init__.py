"""What `Result.plot` draws."""
