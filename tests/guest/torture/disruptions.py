# SPDX-License-Identifier: GPL-2.0
"""Steps that take a device away or reset it. Several run at once, so any of them can meet an error.

Each returns whether it took effect.
"""

import os
import struct
import time
from contextlib import suppress
from random import Random

import journal
import workload
from faults import Step, add_rule, eventually, provoke, rises, span, write_and_read
from nodes import CommandError
from rig import CHECKED, ORDINARY, Device, Rig, read_text, write_text

SEND_DIAGNOSTIC, PAGE_FORMAT, ENCLOSURE_CONTROL, SELECT, DEVICE_OFF = 0x1D, 0x10, 0x02, 0x80, 0x10
RECEIVE_DIAGNOSTIC_RESULTS = 0x1C
TEST_UNIT_READY = bytes(6)


def linger(choose: Random) -> None:
    time.sleep(choose.choice([0, 0.02, 0.2]))


def members(sysfs_class: str) -> list[str]:
    return [f"/sys/class/{sysfs_class}/{name}" for name in sorted(os.listdir(f"/sys/class/{sysfs_class}"))]


def expander_phys() -> list[str]:
    """The phys of the slots come first."""
    return [path for path in members("sas_phy") if path.count(":") == 2]


def ports(rig: Rig, host: str) -> list[Device]:
    return [it for it in rig.devices if it.has_port and it.host.name == host]


def pull_cable(host: str, until_gone: bool) -> Step:
    def step(rig: Rig, choose: Random) -> bool:
        device = choose.choice(ports(rig, host))
        was_there = bool(device.get("dev"))
        device.change("link", "down", "up")
        linger(choose)
        has_gone = not until_gone or eventually(lambda: not device.get("dev"))
        device.change("link", "up", "up")
        return was_there and has_gone

    return step


def alua(rig: Rig, choose: Random) -> bool:
    device = choose.choice([rig.in_slot, rig.on_fabric])
    state = choose.choice(["standby", "unavailable", "transitioning"])
    usual, senses = device.attributes["alua"], []
    device.change("alua", state, usual)
    try:
        linger(choose)
        # Unit attentions come first.
        for _ in range(4):
            try:
                device.open_nodes().command(TEST_UNIT_READY)
            except CommandError as error:
                senses.append(error.sense[:5])
    finally:
        device.change("alua", usual, usual)
    return "02/04" in senses


def switch_slot(rig: Rig, slot: int, is_off: bool) -> None:
    nodes = rig.shelf.open_nodes()
    journal.note(f"slot {slot}: off={is_off}")
    header = nodes.command(struct.pack(">BBBHx", RECEIVE_DIAGNOSTIC_RESULTS, 1, ENCLOSURE_CONTROL, 8), expected=8)
    page = bytearray(4 + int.from_bytes(header[2:4]))
    page[:8] = header[:1] + b"\0" + header[2:]
    # The slots follow the header and their overall element.
    struct.pack_into("B2xB", page, 12 + 4 * slot, SELECT, DEVICE_OFF * is_off)
    nodes.command(struct.pack(">BBxHx", SEND_DIAGNOSTIC, PAGE_FORMAT, len(page)), bytes(page))


def slot_off(rig: Rig, choose: Random) -> bool:
    device = choose.choice([it for it in rig.devices if it.parent is rig.shelf])
    slot, has_risen = int(str(device.attributes["slot"])), rises(device, "power_cuts")
    with suppress(CommandError):
        rig.shelf.open_nodes().command(TEST_UNIT_READY)
    rig.expect_cut(device)
    switch_slot(rig, slot, True)
    linger(choose)
    switch_slot(rig, slot, False)
    return eventually(has_risen, 5)


def expander_phy(_: Rig, choose: Random) -> bool:
    file, values = choose.choice([("enable", [0, 1]), ("hard_reset", [1]), ("link_reset", [1])])
    phys = expander_phys()[:1]
    for phy in phys:
        journal.note(f"{phy}: {file}")
        for value in values:
            write_text(f"{phy}/{file}", value)
            linger(choose)
    return bool(phys)


def reset(scope: int) -> Step:
    def step(rig: Rig, choose: Random) -> bool:
        device = choose.choice([it for it in rig.devices if it.is_scsi])
        has_risen = rises(device, "resets")
        journal.note(f"{device.name}: reset of scope {scope}")
        device.open_nodes().reset(scope)
        return has_risen()

    return step


def loop_initialization(rig: Rig, _: Random) -> bool:
    has_risen = rises(rig.on_fabric, "resets")
    journal.note("fc: issue_lip")
    for host in members("fc_host"):
        write_text(f"{host}/issue_lip", 1)
    return has_risen()


def delete_and_scan(rig: Rig, choose: Random) -> bool:
    device = choose.choice([it for it in rig.disks if it.is_scsi])
    journal.note(f"{device.name}: delete and scan")
    folder = os.path.realpath(f"/sys/class/scsi_generic/{device.open_nodes().generic_name}/device", strict=True)
    write_text(f"{folder}/delete", 1)
    write_text(f"/sys/class/scsi_host/host{os.path.basename(folder).split(':')[0]}/scan", "- - -")
    return bool(device.get("sg"))


def unplug(rig: Rig, choose: Random) -> bool:
    device = choose.choice([it for it in rig.devices if not any(rig.behind(it))])
    was_on = device.get("power") == "1"
    journal.note(f"{device.name}: power 0 and 1")
    device.set("power", 0)
    linger(choose)
    device.set("power", 1)
    return was_on


def cut(rig: Rig, choose: Random) -> bool:
    """It leaves flushed and volatile blocks in the cache first."""
    device = choose.choice([rig.in_slot, rig.on_fabric])
    with suppress(OSError):
        workload.write(device, choose)
        workload.flush(device, choose)
        workload.write_blocks(device, ORDINARY[:24])
    have_risen = [rises(path, "lost_blocks") for path in device.unit.paths]
    rig.expect_cut(device)
    journal.note(f"{device.name}: power cut")
    device.set("power", "cut")
    return any(has_risen() for has_risen in have_risen)


def cut_by_rule(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    # The rule belongs to the port, and fires for any unit behind it.
    rig.expect_cut(device if device.has_port or not device.parent else device.parent)
    has_fired = add_rule(device, f"power_cut op=write nth={choose.randint(1, 6)} {span(CHECKED)}")
    return provoke(device, choose, write_and_read, has_fired)


def host_power(value: str) -> Step:
    def step(rig: Rig, choose: Random) -> bool:
        host = choose.choice(rig.hosts)
        for device in rig.devices:
            if value == "cut" and device.host is host:
                rig.expect_cut(device)
        was_on = host.get("power") == "1"
        journal.note(f"{host.name}: power {value}")
        host.set("power", value)
        return was_on and host.get("power") == "0"

    return step


def rmdir(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    journal.note(f"{device.name}: rmdir")
    rig.remove(device)
    return not device.exists()


def grow(rig: Rig, choose: Random) -> bool:
    device = choose.choice([rig.in_slot, rig.unprotected])
    size = int(device.get("size_mb")) + 1
    journal.note(f"{device.name}: size_mb={size}")
    device.set("size_mb", size)
    return device.get("size_mb") == str(size)


def write_protection(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    device.change("read_only", 1, 0)
    if workload.attempt(workload.write, device, choose):
        journal.fail(f"{device.name} took a write while it was read-only")
    linger(choose)
    device.change("read_only", 0, 0)
    return True


def read_all_files(rig: Rig, choose: Random) -> bool:
    """The other steps of its round change what it reads."""
    for device in choose.sample(rig.devices, 4):
        for file in "stats", "faults", "trace", "matches", "recording", "lights":
            read_text(device.debug_file(file))
        device.get("dev")
    return True


STEPS: dict[str, Step] = {
    "sas_cable": pull_cable("sas", until_gone=True),
    "block_cable": pull_cable("block", until_gone=True),
    "fc_cable": pull_cable("fc", until_gone=False),
    "fc_device_loss": pull_cable("fc", until_gone=True),
    "alua": alua,
    "slot_off": slot_off,
    "expander_phy": expander_phy,
    "unit_reset": reset(1),
    "target_reset": reset(4),
    "host_reset": reset(3),
    "lip": loop_initialization,
    "delete_and_scan": delete_and_scan,
    "unplug": unplug,
    "cut": cut,
    "cut_by_rule": cut_by_rule,
    "host_off": host_power("0"),
    "host_cut": host_power("cut"),
    "rmdir": rmdir,
    "grow": grow,
    "write_protection": write_protection,
    "read_all_files": read_all_files,
}
