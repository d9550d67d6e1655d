machine: {cores_per_node: 2, charge: cores}
workload: {command: 'sh program.sh {way} {tile}', timeout: 1}
knobs:
  way: [plain, tiled, crash, hang, sloppy]
  tile: {values: [2, 4], when: 'way == "tiled"'}
baseline: {way: plain}
production: {steps: 3600}
search: {strategy: grid, repeats: 1}
