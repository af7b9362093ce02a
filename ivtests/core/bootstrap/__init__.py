"""The wild restricted efficient bootstrap, which serves every test, and when it is needed."""
