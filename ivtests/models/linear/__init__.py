"""The linear IV estimators."""
