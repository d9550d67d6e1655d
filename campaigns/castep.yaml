# CASTEP on ARCHER2, from a seed name: nodes, threads and its parallel settings (needs a CASTEP licence).
machine: {base: archer2, modules: castep}   # add your budget code: account: CODE
workload:
  code: castep
  input: inputs/mgo   # mgo.cell and mgo.param
budget: {cost: 10}
