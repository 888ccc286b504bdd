"""The ``auto`` denoiser: a mix of the signal's own bands and of its like moments in the past."""
