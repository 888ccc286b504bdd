"""The ``auto`` denoiser: a mix of the signal's own bands and of their non-local means."""
