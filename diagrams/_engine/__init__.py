"""The two engines: machine code, and Python with scipy."""
