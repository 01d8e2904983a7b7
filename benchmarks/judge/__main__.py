"""The entry point of ``python -m benchmarks.judge``."""

import os

if __name__ == "__main__":
    # A point's time is that of one thread. NumPy and torch read these when they are imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"

    from benchmarks.judge.command import main

    raise SystemExit(main())
