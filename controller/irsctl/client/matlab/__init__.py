"""The MATLAB client, which `irsctl copy matlab` copies out."""
