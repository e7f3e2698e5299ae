"""The loop and its policy: acquire, verify, track."""
