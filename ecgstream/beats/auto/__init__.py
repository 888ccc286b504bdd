"""The default detector: classic evidence, weighed by two small networks.

``evidence`` finds candidates, ``memory`` keeps the patient's shapes and rhythm, ``features`` holds
one against the other, and ``detector`` decides.
"""
