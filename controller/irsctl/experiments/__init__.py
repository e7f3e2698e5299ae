"""Whole jobs, callable from Python: the commands only parse, call and print."""
