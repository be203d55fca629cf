"""Trains the audit's classifier on simulated loops, and writes titod/audit/classifier.json.

It takes about four minutes. No real log has a part in it.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, special

from benchmarks.audit.loops import PLANTS, simulate
from benchmarks.published.__main__ import cached
from titod.audit import classifier
from titod.audit.classifier import CAUSES, Classifier
from titod.audit.signs import signs_of

ROUNDS = {"refinery": 140, "lab": 45}
# Under half of the sticking valves show, so about a third of the loops that remain stick.
MIX = ("none", "none", "sluggish", "tight_tuning", *2 * ["outside_cycle"], *6 * ["stiction"])
NETWORKS, UNITS, DECAY = 3, 12, 12.0


def examples(site):
    cases = [(plant, fault) for fault in MIX for plant in PLANTS] * ROUNDS[site]
    return [(x.fault, signs_of(x.data)) for x in simulate(cases, 1, in_lab=site == "lab")]


def with_ones(x):
    return np.column_stack([x, np.ones(len(x))])


def fitted_layers(x, wanted, seed):
    """By the cross-entropy, with weight decay."""
    x, cut = with_ones(x), (x.shape[1] + 1) * UNITS

    def layers(weights):
        return weights[:cut].reshape(-1, UNITS), weights[cut:].reshape(-1, len(CAUSES))

    def cost(weights):
        hidden, output = layers(weights)
        units = with_ones(np.tanh(x @ hidden))
        logs = special.log_softmax(units @ output, axis=1)
        misses = np.exp(logs) - wanted
        back = (misses @ output.T * (1 - units**2))[:, :-1]
        slopes = np.append(x.T @ back, units.T @ misses) + 2 * decays * weights
        return decays @ weights**2 - (logs * wanted).sum(), slopes

    start = np.random.default_rng(seed).normal(0, 0.1, cut + (UNITS + 1) * len(CAUSES))
    decays = np.where(np.arange(len(start)) < cut, DECAY, 0.3 * DECAY)
    found = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 200})
    return layers(found.x)


def train(loops):
    """Several networks side by side, whose outputs are averaged."""
    rows = np.array([list(signs.values()) for _, signs in loops])
    wanted = np.eye(len(CAUSES))[[CAUSES.index(x) if x in CAUSES else 0 for x, _ in loops]]
    names, scaling = list(loops[0][1]), np.array([rows.mean(axis=0), rows.std(axis=0)])
    x = Classifier(names, scaling, None, None).scaled(rows)
    hidden, output = zip(*(fitted_layers(x, wanted, k) for k in range(NETWORKS)), strict=True)
    output = np.vstack([*(layer[:-1] for layer in output), sum(layer[-1] for layer in output)])
    return Classifier(names, scaling, np.hstack(hidden), output / NETWORKS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keeps the loops' signs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.cache or Path(scratch)
        found = train(
            [x for site in ROUNDS for x in cached(folder / site, partial(examples, site))]
        )
    lines = [f'"signs": {json.dumps(found.signs)}']
    for key in ("scaling", "hidden", "output"):
        rows = ",\n".join(map(json.dumps, getattr(found, key).round(4).tolist()))
        lines.append(f'"{key}": [\n{rows}]')
    Path(classifier.__file__).with_suffix(".json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    main()
