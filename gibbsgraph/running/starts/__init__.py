"""Finding the state from which a chain starts."""
