"""Print how often each test and interval errs, as the table of the page on accuracy."""

import argparse

import numpy as np
from joblib import Parallel, delayed

from benchmarks.calibration.suite import DESIGNS, LINES, can_run, errors


def main() -> None:
    """Run the lines whose check or design holds some text, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=200)
    parser.add_argument("--only", default="", help="part of a check's or a design's name")
    parser.add_argument("--n-jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for design in filter(can_run, DESIGNS):
        lines = [
            line
            for line in LINES
            if line.design == design and arguments.only in f"{line.check.__name__} {design}"
        ]
        if not lines:
            continue
        jobs = (delayed(errors)(lines, range(i, i + 1)) for i in range(arguments.nrep))
        found = 100 * np.concatenate(Parallel(arguments.n_jobs)(jobs))
        for line, shares in zip(lines, found.swapaxes(0, 1), strict=True):
            errs, untold = shares.mean(axis=0)
            error = shares[:, 0].std() / np.sqrt(len(shares))
            told = f", untold {untold:.1f}" if line.told else ""
            verdict = "  OVER ITS LIMIT" if untold > 100 * line.limit else ""
            print(
                f"{line.name} | {design} | {errs:.1f} ± {error:.1f}{told}{verdict}",
                flush=True,
            )


if __name__ == "__main__":
    main()
