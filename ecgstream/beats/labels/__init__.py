"""The kind of each beat, from its shape and timing against this patient's other beats.

The constants here, and the features' scales, are our choice. The weights were trained on them, so
give a feature that changes a new name.
"""
