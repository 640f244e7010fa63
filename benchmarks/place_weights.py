"""Fits the weights by which places are matched: python -m benchmarks.place_weights LABELLED_SET

It prints the weights for matching/evidence.py, and their accuracy in parts of the city that they were not fitted on.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from awm.model.objects import Array
from benchmarks.labelled import LabelledSet
from federation.homogenization.matching import LONGEST_REACH_M, REACH_M
from federation.homogenization.matching.evidence import SET_BY_REASON, Evidence
from federation.homogenization.matching.places import compare, decide
from federation.homogenization.matching.plane import zones
from federation.homogenization.matching.side import Side

_FOLDS = 5
_DISTRICT_DEGREES = 0.03
_SHRINKAGE = 0.1


def fit(evidence: Array, same: Array) -> Array:
    """Fit a logistic regression, leaving out the pairs that a weight set by reason bears on."""
    fixed = np.array([SET_BY_REASON.get(name, 0) for name in Evidence._fields])
    usable = ~evidence[:, fixed != 0].any(axis=1)
    evidence, same = evidence[usable], same[usable]

    def loss(weights: Array) -> tuple[float, Array]:
        log_odds = evidence @ weights
        total = (np.logaddexp(0, log_odds) - same * log_odds).sum() + _SHRINKAGE / 2 * weights @ weights
        return total, evidence.T @ (expit(log_odds) - same) + _SHRINKAGE * weights

    return np.asarray(minimize(loss, np.zeros(len(fixed)), jac=True).x + fixed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    labelled = LabelledSet(parser.parse_args().folder)
    [zone] = zones(labelled.a.bounds, labelled.b.bounds)
    a, b = (Side(own, zone.plane.project(own.geometries, own.bounds)) for own in (labelled.a, labelled.b))
    pairs = compare(a, b, LONGEST_REACH_M)
    ids = zip(labelled.a.locators[pairs.i], labelled.b.locators[pairs.j], strict=True)
    same = np.array([pair in labelled.truth for pair in ids])
    for name, weight in zip(Evidence._fields, fit(pairs.evidence, same), strict=True):
        if name not in SET_BY_REASON:
            print(f"    {name}={weight:.1f},")

    folds = np.unique(labelled.a.bounds[:, :2] // _DISTRICT_DEGREES, axis=0, return_inverse=True)[1] % _FOLDS
    others = (folds[pairs.i] != fold for fold in range(_FOLDS))
    weights = np.array([fit(pairs.evidence[rows], same[rows]) for rows in others])
    for reach_m in (REACH_M, LONGEST_REACH_M):
        pairs = compare(a, b, reach_m)
        found = decide(a, b, pairs, (pairs.evidence * weights[folds[pairs.i]]).sum(axis=1))
        precision, recall, f1 = labelled.accuracy(found)
        print(f"cross-validated within {reach_m:.0f} m: precision {precision:.3f}, recall {recall:.3f}, F1 {f1:.3f}")


if __name__ == "__main__":
    main()
