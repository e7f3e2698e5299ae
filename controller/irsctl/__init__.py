"""A hardware-in-the-loop controller for intelligent reflecting surfaces."""
