"""Parsing a formula, and turning its terms into columns. Only this folder knows patsy."""
