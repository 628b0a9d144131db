"""What the default solver fits. Each file opens with its equations; none knows of validation."""
