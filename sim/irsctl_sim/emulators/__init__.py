"""Devices that speak their real wire protocols in front of a simulated world."""
