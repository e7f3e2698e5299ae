"""Pattern and measurement files."""
