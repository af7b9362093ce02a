"""Cross-products: data that are seen once, or never whole."""
