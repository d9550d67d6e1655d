"""`code: rmt`. See docs/rmt-and-castep.md."""
