"""Signal processing that many stages share."""
