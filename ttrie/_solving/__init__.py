"""What every solver shares: the objective, the start, the driver and the registry."""
