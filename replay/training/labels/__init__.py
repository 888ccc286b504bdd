"""Trains the network that gives each beat its kind: ``python -m replay.training.labels``."""
