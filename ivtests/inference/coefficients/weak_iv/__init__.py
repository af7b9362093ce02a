"""Tests of the effect, and sets for it, that hold however weak the instruments are."""
