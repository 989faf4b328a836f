"""`make audit`: a lower bound on ε from many fits on worst-case neighbours. See docs/privacy.md."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

from issp_spark import InsecureSeedWarning
from tests.audit.bound import CONFIDENCE
from tests.audit.cases import CASES as ISSP_ALONE
from tests.audit.models import MODEL_FITS
from tests.audit.refined import DEFAULT_FITS

CASES = [*DEFAULT_FITS, *MODEL_FITS, *ISSP_ALONE]
LINE = "{:<36}{:>8}{:>9}{:>11}{:>9}  {}"


def bounds(case, fits, seed):
    """For the package, then for its weakened build."""
    warnings.simplefilter("ignore", InsecureSeedWarning)
    return case.run(fits, seed), case.run(fits, seed, weakened=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.audit", description=__doc__)
    parser.add_argument(
        "--fits", type=int, default=2000, help="fits of each table by each build (default 2000)"
    )
    parser.add_argument("--seed", type=int, help="repeat a run; the default is the secure source")
    arguments = parser.parse_args()
    fits, seed = arguments.fits, arguments.seed
    if fits < 100:
        parser.error("--fits must be at least 100, and it takes about 1000 to catch the weakened builds")

    print(f"Lower bounds on epsilon at {CONFIDENCE:.0%} confidence, from {fits:,} fits of each table.\n")
    print(LINE.format("case", "claimed", "package", "noise cut", "control", ""), flush=True)
    faults = 0
    with ProcessPoolExecutor(2) as pool:
        results = [pool.submit(bounds, case, fits, seed) for case in CASES]
        for case, result in zip(CASES, results, strict=True):
            (found, control), claimed = result.result(), case.options.epsilon
            verdict = "VIOLATION" if found > claimed else "ok" if control > claimed else "CONTROL NOT CAUGHT"
            faults += verdict != "ok"
            figures = f"{claimed:.2f}", f"{found:.2f}", f"1/{case.cut}", f"{control:.2f}"
            print(LINE.format(case.name, *figures, verdict), flush=True)
    print(
        "\nThe audit failed." if faults else "\nEvery bound is under the claim, and every control was caught."
    )
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
