"""A random stream for each purpose, so that drawing more for one never changes another."""

import numpy as np

TRAINING, TESTING, VALIDATION, STARTS, CERTIFICATE = range(5)


def stream(purpose: int, *seeds: int) -> np.random.Generator:
    entropy = np.random.SeedSequence(list(seeds), spawn_key=(purpose, len(seeds)))
    return np.random.Generator(np.random.PCG64(entropy))
