"""Independent rows with a composed error."""
