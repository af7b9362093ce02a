"""The user's data: tables, column types, labels, missing values and the sample."""
