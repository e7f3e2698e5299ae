"""Drivers for real boards and instruments, loaded by entry point."""
