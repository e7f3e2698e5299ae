"""Turntables and other positioners."""
