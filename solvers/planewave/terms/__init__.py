"""One module for each term of the energy, with its formula at its head. Hartree atomic units."""
