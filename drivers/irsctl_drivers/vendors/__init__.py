"""Devices that are driven through their maker's own package.

The package runs in a child process, which loads one of the `*_calls.py` files. None of these
drivers searches for a device: each is told where it is.
"""
