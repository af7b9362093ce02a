"""What the tests return: a file for each kind of result."""
