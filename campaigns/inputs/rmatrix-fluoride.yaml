# A model negative ion in circularly polarised light at 1500 nm, of the size of Plummer et al.'s F⁻ case.
# A p electron is bound by 3.6 eV to an atom in a P state: 2,551 blocks and 3,775 channels.
charge: 0
screening: [{strength: 5.06, decay: 1.0}]
ion:
  states: [{energy: 0.0, angular_momentum: 1}]
  multipoles: [{between: [1, 1], rank: 2, moment: 0.3}]
initial: {n: 2, l: 1}
photon_energy: 0.0304
intensity: 2.0e13
cycles: 8
ellipticity: 1
l_max: 49
numerics: {grid_spacing: 0.08, radius: 6600}   # RMT's usual spacing, and enough for 1,280 sectors
