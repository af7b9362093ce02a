"""The results of a linear fit: its base, and a file of methods for each question."""
