# SPDX-License-Identifier: GPL-2.0
"""Between two rounds: brings each device back, and then checks its medium with no error allowed."""

import os
from contextlib import suppress
from random import Random

import journal
import workload
from disruptions import TEST_UNIT_READY, expander_phys, members, switch_slot
from faults import eventually
from nodes import PATIENT_MS, CommandError, Nodes
from rig import ALWAYS_MAPPED, ATOMIC, ATOMIC_BLOCKS, CHECKED, SCRAP, Device, Rig, Unit, read_text, write_text
from shadow import HEADER, ZEROS

DEVICE_LOSS_SECONDS = 1


def undo_faults(rig: Rig) -> None:
    """I/O that a fault holds up then ends."""
    for device in rig.devices:
        # A unit or a port keeps what was set through a device that is gone. That is undone when it is back.
        while device.to_restore and device.exists():
            write_text(*device.to_restore.popitem())


def power_on(rig: Rig) -> None:
    for host in rig.hosts:
        if not host.exists():
            host.make()
        if host.get("power") == "0":
            host.set("power", 1)
            for fc_host in members("fc_host"):
                write_text(f"{fc_host}/dev_loss_tmo", DEVICE_LOSS_SECONDS)
    for device in rig.devices:
        if not device.exists():
            device.make()
        # A cut that is still spreading can take the port's power. The repair tries again.
        with suppress(OSError):
            device.set("power", 1)


def set_timeouts(rig: Rig, milliseconds: int) -> None:
    for device in rig.devices:
        set_timeout(device.open_nodes(), milliseconds)


def set_timeout(nodes: Nodes, milliseconds: int) -> None:
    nodes.timeout_ms = milliseconds
    if nodes.disk_name:
        write_text(f"/sys/block/{nodes.disk_name}/queue/io_timeout", milliseconds)


def open_nodes(device: Device) -> bool:
    device.close()
    disk, generic = device.get("dev") if device.unit.is_disk else "", device.get("sg")
    if bool(disk) == device.unit.is_disk and bool(generic) == device.is_scsi:
        with suppress(OSError):
            device.nodes = Nodes(disk, generic)
    return device.nodes is not None


def take_unit_attentions(nodes: Nodes) -> None:
    for _ in range(16):
        try:
            nodes.command(TEST_UNIT_READY)
            return
        except CommandError as error:
            if not error.sense.startswith("06/"):
                raise


def try_out(rig: Rig, device: Device) -> None:
    """Raises OSError if the device does not work, or if a fault has misled Linux about it."""
    if device.get("power") == "0":
        device.set("power", 1)
    # Linux keeps no record of a device that it failed to scan. Only sd's node comes late.
    is_coming = not device.is_scsi or eventually(lambda: bool(device.get("sg")), 2)
    if not is_coming or not eventually(lambda: open_nodes(device), 30):
        raise OSError("it has no nodes")
    nodes, unit = device.open_nodes(), device.unit
    set_timeout(nodes, PATIENT_MS)
    if device.is_scsi:
        take_unit_attentions(nodes)
    if device is rig.shelf:
        for slot, lights in enumerate(read_text(device.debug_file("lights")).splitlines()):
            if "off=1" in lights:
                switch_slot(rig, slot, False)
        for phy in expander_phys()[:2]:
            if read_text(f"{phy}/enable") == "0":
                write_text(f"{phy}/enable", 1)
    if not unit.is_disk:
        return
    cache_mode = read_text(f"/sys/block/{nodes.disk_name}/queue/write_cache")
    if "write_cache_mb" in unit.attributes and cache_mode != "write back":
        raise OSError("Linux does not know of its cache")
    if unit.may_be_reserved:
        nodes.register(3)
        nodes.clear_reservations(3)
        unit.may_be_reserved = False
    nodes.write(SCRAP[-1] * unit.block_size, bytes(unit.block_size))


def repair(rig: Rig) -> None:
    """A scan or an error handler that meets faults can leave a device absent or offline. It is plugged in again."""
    for unit in rig.units:
        if unit.is_gone:
            unit.blank()
    undo_faults(rig)
    for _ in range(4):
        try:
            for device in rig.devices:
                try_out(rig, device)
            return
        except OSError as error:
            problem = f"{device.name} does not work: {error}"
            journal.note(problem)
            journal.count("devices plugged in again")
            for other in *rig.behind(device), device:
                other.set("power", 0)
            power_on(rig)
    journal.fail(problem)


def audit_disk(unit: Unit, device: Device) -> None:
    def versions(lbas: range) -> list[int]:
        return [HEADER.unpack_from(block)[0] for block in workload.read_blocks(device, lbas)]

    if unit.is_blank:
        # Damage to an unmapped block goes unseen, so the rules that rely on a check keep to these.
        workload.write_blocks(device, ALWAYS_MAPPED, os.RWF_DSYNC)
        unit.is_blank = False
    found = dict(zip(CHECKED, versions(CHECKED), strict=True))
    for start in ATOMIC[::ATOMIC_BLOCKS]:
        if len({found[lba] for lba in range(start, start + ATOMIC_BLOCKS)}) > 1:
            unit.shadow.fail(start, "an atomic write is torn")
    for zone in unit.zones:
        pointer = workload.write_pointer(device, zone)
        for lba, version in zip(zone, versions(zone), strict=True):
            if (version == ZEROS) != (lba >= pointer):
                unit.shadow.fail(lba, f"it has version {version}, and the write pointer is at {pointer}")


def audit(rig: Rig, choose: Random) -> None:
    for unit in rig.units:
        unit.shadow.power_is_steady()
        if unit.is_disk:
            audit_disk(unit, choose.choice(unit.paths))
    # A backup that failed may have left the tape short.
    workload.attempt(workload.read_tape, rig.tape, choose)
    workload.write_tape(rig.tape, choose)
    journal.count("audits")
