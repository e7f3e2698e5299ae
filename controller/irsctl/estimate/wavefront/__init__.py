"""The default method: find the waves that cross the surface, and whatever else is there."""
