"""The calculations behind the make targets and the manual's figures. They are not part of the installed package."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the CLI: BLAS's threads would compete with the walk's
