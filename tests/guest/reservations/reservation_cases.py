# SPDX-License-Identifier: GPL-2.0
"""Usage: reservation_cases.py CASE ARGUMENT... Runs the cases that need too many commands for a shell."""

import sys
from collections.abc import Callable

from lio_table import compare_with_lio
from reservation_ioctls import ioctls, is_reserved, register_and_outlive_disk

CASES: list[Callable[..., None]] = [compare_with_lio, ioctls, is_reserved, register_and_outlive_disk]

if __name__ == "__main__":
    {case.__name__: case for case in CASES}[sys.argv[1]](*sys.argv[2:])
