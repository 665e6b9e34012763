"""Rows that are seen only if a probit selects them."""
