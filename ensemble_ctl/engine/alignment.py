"""Arrays that start on a cache line, so that no vector of them straddles two."""

import numpy as np

LINE_WORDS = 8


def aligned_zeros(words: int) -> np.ndarray:
    zeros = np.zeros(words + LINE_WORDS)
    first = -zeros.ctypes.data // 8 % LINE_WORDS
    return zeros[first : first + words]
