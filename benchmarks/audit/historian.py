"""What a plant's historian does to a signal before anybody audits it."""

import numpy as np


def swinging_door(x, deviation):
    """Keeps only the points between which a straight line stays within `deviation`."""
    kept, low, high, values = [0], -np.inf, np.inf, x.tolist()
    for k in range(1, len(x)):
        rise, run = values[k] - values[kept[-1]], k - kept[-1]
        if not low <= rise / run <= high:
            kept.append(k - 1)
            low, high, rise, run = -np.inf, np.inf, values[k] - values[k - 1], 1
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    kept.append(len(x) - 1)
    return np.interp(np.arange(len(x)), kept, x[kept])


def by_exception(x, deviation):
    """Repeats the last value until the signal has moved by `deviation`."""
    held = x.tolist()
    for k in range(1, len(x)):
        if abs(held[k] - held[k - 1]) < deviation:
            held[k] = held[k - 1]
    return np.array(held)


def rounded(x, deviation):
    return np.round(x / deviation) * deviation


def logged(rng, signals, period, samples):
    """The last `samples` of each row of ticks, as snapshots or as averages."""
    blocks = signals[:, -period * samples :].reshape(len(signals), samples, period)
    return blocks.mean(axis=2) if rng.random() < 0.15 else blocks[:, :, 0].copy()


def stored(rng, y, u):
    """The reading and the output. Half are compressed or rounded, and some have wild points."""
    if rng.random() < 0.1:
        y = y + (rng.random(len(y)) < 0.004) * rng.normal(0, 3 * y.std(), len(y))
    if rng.random() < 0.5:
        return y, u
    store = rng.choice([swinging_door, by_exception, rounded])
    shares = np.exp(rng.uniform(np.log(0.02), np.log(0.4), 2))
    return [store(x, share * x.std() + 1e-9) for x, share in zip((y, u), shares, strict=True)]
