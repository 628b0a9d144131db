"""The experiments of the paper. Each module that has a `main` is one command."""
