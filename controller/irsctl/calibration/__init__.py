"""Measures a board itself from readings: its states, wiring, coupling and dead elements."""
