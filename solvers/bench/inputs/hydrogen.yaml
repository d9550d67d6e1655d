# The standard case of tune bench. A change here makes saved results incomparable.
charge: 1
photon_energy: 0.3
intensity: 1.0e13
cycles: 6
l_max: 24
numerics: {boundary: 20.0, splines: 100, radius: 300.0, grid_spacing: 0.1, time_step: 0.005, arnoldi_order: 10}
