"""The long-running service: control socket, store, metrics and web page."""
