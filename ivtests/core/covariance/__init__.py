"""Each choice of Ω, the one routine that applies it, and the one quadratic form."""
