"""Turns findings into alarms: delays, priorities, latching, repeats and acknowledgement."""
