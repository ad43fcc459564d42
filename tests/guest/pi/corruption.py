# SPDX-License-Identifier: GPL-2.0
"""Runs the table of corruption against envelope that the manual prints."""

import errno
import os
import re
from collections.abc import Callable
from pathlib import Path

from disks import Disk, fault, plugged, protection_errors, take_counters

MANUAL = Path("Documentation/protection.rst")
LBA = 100
PARTIES = {"hba": "HBA", "target": "drive"}
# Each column's attributes. The one with a guard for the host runs with both kinds.
ENVELOPES = {
    "None": [{"dix": "off", "dif": 0, "pi_type": 0}],
    "Drive alone": [{"dix": "off", "dif": 0, "pi_type": 1}],
    "DIF": [{"dix": "off", "dif": 1, "pi_type": 1}],
    "DIX": [{"dix": dix, "dif": 0, "pi_type": 0} for dix in ("ip", "crc")],
    "Both": [{"dix": dix, "dif": 1, "pi_type": 1} for dix in ("ip", "crc")],
}


def documented() -> dict[str, dict[str, str]]:
    """Each rule's row, by column."""
    table = MANUAL.read_text().partition(".. corruption-table\n\n")[2].partition("\n\n")[0]
    lines = [line for line in table.splitlines() if not line.startswith("=")]
    header, *rows = (re.split(r"\s{2,}", line.strip()) for line in lines)
    assert header[1:] == list(ENVELOPES), header
    return {row[0].strip("`"): dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def catcher(request: Callable[[], object]) -> tuple[str | None, int]:
    """Who failed the request, if anyone did, and how many faults it met."""
    try:
        request()
        failure = None
    except OSError as error:
        failure = error.errno
    counters = take_counters()
    errors = protection_errors(counters)
    fired = counters.get("faults_fired", 0)
    if failure is None:
        assert not errors, errors
        return None, fired
    if failure != errno.EILSEQ:
        assert failure in (errno.EIO, errno.ENODATA) and not errors, (failure, errors)
        return "error", fired
    assert len(errors) <= 1, errors
    return PARTIES[errors[0].partition("_")[0]] if errors else "block", fired


def observe(disk: Disk, rule: str) -> str:
    """Writes three blocks, reads the middle one, and tells what came of the rule."""
    new = os.urandom(3 * disk.block_size)
    got: list[bytes] = []
    fault("clear")
    disk.write(LBA - 1, os.urandom(len(new)))
    take_counters()
    at_rest = "at=media" in rule
    if at_rest:
        disk.write(LBA - 1, new)
    try:
        fault(rule if "lba=" in rule else f"{rule} lba={LBA}")
    except OSError as error:
        assert error.errno == errno.EINVAL
        return "n/a"
    who, fired = catcher(lambda: None if at_rest else disk.write(LBA - 1, new))
    if who is None:
        who, fired_later = catcher(lambda: got.append(disk.read(LBA, 1)))
        fired += fired_later
        if who and "op=read" not in rule and not at_rest:
            who += ", later"
    intact = got == [new[disk.block_size : 2 * disk.block_size]]
    if not fired:
        assert intact
        return "n/a"
    return who or ("unseen" if intact else "**nobody**")


def corruption_table(frontend: str) -> None:
    table = documented()
    for site in ("host", "hba", "target", "media"):
        for field in ("data", "guard", "app", "ref"):
            for op in [""] if site == "media" else [" op=write", " op=read"]:
                assert f"flip at={site}{op} field={field}" in table
    wrong = []
    for column, variants in ENVELOPES.items():
        for attributes in variants:
            with plugged(frontend=frontend, **attributes) as disk:
                for rule, row in table.items():
                    if (seen := observe(disk, rule)) != row[column]:
                        wrong.append(f"{rule} with {attributes}: {seen}, not {row[column]}")
                fault("clear")
    assert not wrong, "\n".join(wrong)
