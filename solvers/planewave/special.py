"""Special functions on arrays. Importing scipy for these would cost a rank more than they do."""

import math

import numpy as np


def erfc(x: np.ndarray) -> np.ndarray:
    return np.fromiter(map(math.erfc, x.ravel().tolist()), float, x.size).reshape(x.shape)
