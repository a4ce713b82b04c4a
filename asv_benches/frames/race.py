"""Race glum from a frame of categories to its fit, each solver at its defaults.

The tables are `belgium.csv.gz` and `fremtpl.npz`, in the folder that FBENUMBA_DATA names.
"""

from __future__ import annotations

from ..small.race import Course, main
from .cases import CASES

FRAMES = Course(__package__, __doc__, CASES)

if __name__ == "__main__":
    main(FRAMES)
