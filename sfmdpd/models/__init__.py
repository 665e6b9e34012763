"""The statsmodels model classes, and the reading and checking of their data."""
