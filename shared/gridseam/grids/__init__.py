"""Grid data, its readers, and splitting into areas."""
