# A model noble gas in circularly polarised light at 800 nm, of the size of Plummer et al.'s smaller Xe case.
# A p electron is bound by about 12 eV to an ion with P, S and D states: 3,661 blocks and 15,753 channels.
charge: 1
screening: [{strength: 3.3, decay: 1.0}]
ion:
  states:
    - {energy: 0.0, angular_momentum: 1}
    - {energy: 0.41, angular_momentum: 0}
    - {energy: 0.5, angular_momentum: 2}
  multipoles:
    - {between: [1, 2], moment: 0.5}
    - {between: [1, 3], moment: 0.5}
    - {between: [1, 1], rank: 2, moment: 0.3}
initial: {n: 2, l: 1}
photon_energy: 0.057
intensity: 5.0e13
cycles: 6
ellipticity: 1
l_max: 58
numerics: {grid_spacing: 0.08, radius: 2000}   # RMT's usual spacing, and enough for 384 sectors
