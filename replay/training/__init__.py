"""Trains the networks that ship in the package, from DS1 and made-up signals alone."""
