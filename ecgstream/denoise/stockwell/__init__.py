"""Denoising by the Stockwell transform and two-dimensional diffusion."""
