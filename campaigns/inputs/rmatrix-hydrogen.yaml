# Hydrogen in four cycles of circularly polarised light at 114 nm: 28 blocks of one channel each.
charge: 1
photon_energy: 0.4   # hartree
intensity: 1.0e14    # W/cm²
cycles: 4
ellipticity: 1
l_max: 6
