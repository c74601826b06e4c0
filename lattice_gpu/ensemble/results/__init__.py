"""From sums to a Dataset, with its reference values and its verdict."""
