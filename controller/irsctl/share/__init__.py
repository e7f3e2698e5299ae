"""Serves local devices on the ZMQ messages."""
