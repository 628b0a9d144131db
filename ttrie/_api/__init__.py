"""What users call: the classes and functions that `ttrie` exports."""
