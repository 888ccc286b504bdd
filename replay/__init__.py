"""Replays public databases through the product, and prints each figure in the docs."""
