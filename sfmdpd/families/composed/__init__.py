"""What every family with a composed error e = V - U builds on."""
