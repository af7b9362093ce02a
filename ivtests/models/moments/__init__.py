"""Models that need only cross-products."""
