"""Compiled loops and block partitioners for a two-region R-matrix propagation.

A wavefunction is a flat array of doubles, cut into segments: a channel's grid points, or some rows of a
block. A segment holds one line for each plane, and planes 2s and 2s + 1 are the real and imaginary parts of
solution s. Every line is a whole number of vectors long.
"""

LANES = 8  # doubles in a vector; narrower registers take it in parts
