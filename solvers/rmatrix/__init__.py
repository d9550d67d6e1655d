"""An atom in a laser pulse by the time-dependent R-matrix method. Atomic units, length gauge."""
