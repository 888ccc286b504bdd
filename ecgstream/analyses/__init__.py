"""What a bed measures and watches for."""
