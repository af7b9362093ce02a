"""Pooled, within and random-effects estimators, and the tests between them."""
