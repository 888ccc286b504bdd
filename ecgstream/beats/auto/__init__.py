"""The default detector: a classic detection function, and two small networks that classify peaks.

``evidence`` finds candidate peaks, ``state`` keeps the patient's templates and timing, ``features``
compares a candidate with them, and ``detector`` decides.
"""
