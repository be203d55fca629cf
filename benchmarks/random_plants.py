"""Seeded random stable 2x2 plants, for a period of 1."""

import numpy as np

from titod.models.transfer import Transfer

MAX_GAIN_CONDITION = 6


def _path(random: np.random.Generator) -> tuple[list[float], list[float]]:
    """Unit gain: a lag, perhaps with a second lag or a resonance, perhaps an inverse response."""
    lag = np.exp(random.uniform(0, np.log(20)))
    den, num = np.array([lag, 1.0]), np.array([1.0])
    shape = random.choice(["lag", "two lags", "resonance"])
    if shape == "two lags":
        den = np.polymul(den, [np.exp(random.uniform(0, np.log(20))), 1])
    elif shape == "resonance":
        frequency = np.exp(random.uniform(np.log(0.15), np.log(1.5)))
        damping = np.exp(random.uniform(np.log(0.05), np.log(0.5)))
        den = np.polymul(den, [frequency**-2, 2 * damping / frequency, 1])
    if shape != "lag" and random.random() < 0.3:
        num = np.array([-random.uniform(0.2, 1) * lag, 1.0])
    return num.tolist(), den.tolist()


def random_plant(seed: int) -> Transfer:
    """Every other plant shares its dynamics along each row, as a mechanical rig does."""
    random = np.random.default_rng(seed)
    while True:
        gain = random.uniform(0.3, 2, (2, 2)) * random.choice([-1, 1], (2, 2))
        if np.linalg.cond(gain) <= MAX_GAIN_CONDITION:
            break
    paths = [[_path(random) for _ in range(2)] for _ in range(2)]
    if seed % 2:
        paths = [[row[0], row[0]] for row in paths]
    num = [[(gain[i, j] * np.array(paths[i][j][0])).tolist() for j in range(2)] for i in range(2)]
    den = [[path[1] for path in row] for row in paths]
    return Transfer(num, den, random.uniform(0, 3, (2, 2)) * (random.random((2, 2)) < 0.75))
