"""Other libraries' fits: refitting them, testing one against another, and tabulating them."""
