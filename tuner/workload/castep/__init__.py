"""`code: castep` and `tune import castep`. See docs/rmt-and-castep.md."""
