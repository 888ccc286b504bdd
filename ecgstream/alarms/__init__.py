"""Turns findings into alarms: delays, priorities, latching and acknowledgement."""
