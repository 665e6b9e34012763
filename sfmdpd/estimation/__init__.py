"""The estimator: arrays in, arrays out, on standardised data."""
