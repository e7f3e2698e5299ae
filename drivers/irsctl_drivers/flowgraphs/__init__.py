"""GNU Radio flowgraphs: a transmitter that takes the beam, and a receiver of its pilots.

They are scripts for GNU Radio's own Python, so they import each other and nothing of irsctl.
"""
