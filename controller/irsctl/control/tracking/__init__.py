"""Keeps an answer good after it has been found: watch, follow drift, recover from a jump."""
