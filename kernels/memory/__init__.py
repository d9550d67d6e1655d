"""Memory tiers, and the `memory` knob.

This module reads sysfs and imports no numpy, so knob declarations and `tune doctor` may use it:
`MODES`, `HELP`, `why_unavailable(mode)`, `available()`, `discover()` and `describe()`.
Arrays come from `kernels.memory.arena.Arena`.
"""

from kernels.memory.tiers import HELP, MODES, Tier, available, describe, discover, why_unavailable

__all__ = ["HELP", "MODES", "Tier", "available", "describe", "discover", "why_unavailable"]
