# SPDX-License-Identifier: GPL-2.0
"""The hosts, units and paths of one load of the module. The seed decides their formats and media."""

import os
from collections.abc import Iterator
from contextlib import suppress
from random import Random

import journal
from nodes import Nodes
from shadow import Shadow

CONFIGFS, DEBUGFS = "/sys/kernel/config/vsas", "/sys/kernel/debug/vsas"
# The blocks of a disk. They lie past those that Linux reads to find partitions.
ORDINARY = range(128, 168)
ALWAYS_MAPPED = range(168, 176)
ATOMIC = range(176, 184)
ATOMIC_BLOCKS = 4
CHECKED = range(ORDINARY.start, ATOMIC.stop)
# Not in the shadow: for the faults that no check can catch. They must not reach beyond it.
SCRAP = range(184, 200)
ZONE_BYTES = 1 << 20
USED_OF_A_ZONE = 12
TAPE_RECORDS = range(4)
Attributes = dict[str, object]


def read_text(path: str) -> str:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return b"".join(iter(lambda: os.read(descriptor, 1 << 16), b"")).decode().strip()
    finally:
        os.close(descriptor)


def write_text(path: str, value: object) -> None:
    descriptor = os.open(path, os.O_WRONLY)
    try:
        os.write(descriptor, f"{value}\n".encode())
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}, for {value}", path) from None
    finally:
        os.close(descriptor)


class Folder:
    def __init__(self, name: str, attributes: Attributes) -> None:
        self.name, self.attributes = name, attributes
        self.path = f"{CONFIGFS}/{name}"

    def get(self, attribute: str) -> str:
        return read_text(f"{self.path}/{attribute}")

    def set(self, attribute: str, value: object) -> None:
        write_text(f"{self.path}/{attribute}", value)

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def make(self) -> None:
        os.mkdir(self.path)
        for attribute, value in self.attributes.items():
            self.set(attribute, value)


class Unit:
    def __init__(self, name: str, attributes: Attributes) -> None:
        self.name, self.attributes = name, attributes
        self.type = attributes.get("type", "disk")
        self.is_disk = self.type in ("disk", "array")
        self.block_size = int(str(attributes.get("block_size", 5000)))
        zone_blocks = ZONE_BYTES // self.block_size
        starts = (zone_blocks, 2 * zone_blocks) if "zone_size_mb" in attributes else ()
        self.zones = [range(start, start + USED_OF_A_ZONE) for start in starts]
        self.paths: list[Device] = []
        self.may_be_reserved = False
        self.blank()

    def blank(self) -> None:
        lbas = [lba for part in (CHECKED, *self.zones) for lba in part] if self.is_disk else TAPE_RECORDS
        loses_writes = self.attributes.get("power_loss", "keep") != "keep"
        self.shadow = Shadow(self.name, lbas, self.block_size, loses_writes)
        self.is_blank, self.is_gone = True, False


class Device(Folder):
    def __init__(self, host: Folder, unit: Unit, parent: "Device | None" = None, **attributes: object) -> None:
        """`parent` is its enclosure, or the device whose port it sits behind."""
        self.unit: Unit = unit
        own: Attributes = {"path_to": unit.paths[0].name} if unit.paths else dict(unit.attributes)
        if parent:
            own["enclosure" if parent.unit.type == "enclosure" else "lun_on"] = parent.unit.name
        super().__init__(f"{host.name}/{unit.name}", own | attributes)
        self.host, self.parent = host, parent
        self.is_scsi = host.attributes.get("frontend") != "block"
        self.has_port = "lun_on" not in own
        self.nodes: Nodes | None = None
        # What the repair after a round has to write, by file.
        self.to_restore: dict[str, object] = {}
        unit.paths.append(self)

    def debug_file(self, name: str) -> str:
        return f"{DEBUGFS}/{self.name}/{name}"

    def open_nodes(self) -> Nodes:
        assert self.nodes, self.name
        return self.nodes

    def close(self) -> None:
        if self.nodes:
            self.nodes.close()
        self.nodes = None

    def change(self, attribute: str, value: object, usual: object) -> None:
        journal.note(f"{self.name}: {attribute}={value}")
        self.to_restore[f"{self.path}/{attribute}"] = usual
        self.set(attribute, value)

    def tell(self, file: str, command: str, undo: str) -> None:
        journal.note(f"{self.name}: {file}: {command}")
        self.to_restore[self.debug_file(file)] = undo
        write_text(self.debug_file(file), command)

    def counters(self) -> dict[str, int]:
        words = read_text(self.debug_file("stats")).split()
        return dict(zip(words[::2], map(int, words[1::2]), strict=True))

    def remove(self) -> None:
        counters = self.counters()
        os.rmdir(self.path)
        for name, value in counters.items():
            journal.count(f"counter {name}", value)
        if self is self.unit.paths[0] and "backing" not in self.attributes:
            self.unit.is_gone = True


class Rig:
    def __init__(self, choose: Random, folder: str, kept: Unit | None) -> None:
        """`kept` is the unit in files of the load before, if this one is to open those again."""

        def host(name: str, **attributes: object) -> Folder:
            drawn = {"dix": choose.choice(["ip", "crc", "off"]), "dif": choose.choice([1, 1, 0])}
            return Folder(name, drawn | {"queues": choose.choice([1, 2, 2])} | attributes)

        def unit(name: str, in_files: float, **attributes: object) -> Unit:
            if choose.random() < in_files:
                attributes["backing"] = f"{folder}/{name}-{choose.getrandbits(32):08x}"
            return Unit(name, attributes | {"size_mb": 4, "seed": choose.getrandbits(32)})

        def disk(name: str, in_files: float, pi_types: list[int], losses: list[str], **attributes: object) -> Unit:
            attributes |= {"block_size": choose.choice([512, 4096]), "pi_type": choose.choice(pi_types)}
            if losses:
                attributes |= {"write_cache_mb": 1, "power_loss": choose.choice(losses)}
            return unit(name, in_files, **attributes)

        lossy, any_loss = ["drop", "random"], ["drop", "random", "keep"]
        shared = disk("shared", 0, [1, 3], lossy, atomic_blocks=ATOMIC_BLOCKS)
        array = disk("array", 0.3, [1], any_loss, type="array", drives=3, stripe_blocks=4)
        zoned = disk("zoned", 0.3, [0, 1], lossy, zone_size_mb=ZONE_BYTES >> 20, conventional_zones=1)
        self.in_files = kept or disk("filed", 1, [0, 1, 2], any_loss)
        self.in_files.paths.clear()
        tape = unit("tape", 0.3, type="tape", streaming=choose.randrange(2))

        sas = host("sas", dix="ip", dif=1)
        fc = host("fc", protocol="fcp")
        block = host("block", frontend="block", protocol=choose.choice(["ssp", "fcp"]), poll_queues=1)
        self.hosts = [sas, fc, block]
        self.shelf = Device(sas, Unit("shelf", {"type": "enclosure", "slots": 2}))
        self.in_slot = Device(sas, shared, self.shelf, slot=0, alua="optimized")
        self.on_fabric = Device(fc, shared, alua="non_optimized")
        filed = Device(fc, self.in_files)
        zoned_host = choose.choice(self.hosts)
        tape_port = choose.choice([self.in_slot, filed])
        self.tape = Device(tape_port.host, tape, tape_port, lun=1)
        self.array = Device(fc, array, self.on_fabric, lun=1)
        self.unprotected = Device(block, disk("plain", 0, [0], []))
        # Each comes after those that it names.
        self.devices = [self.shelf, self.in_slot, self.on_fabric, filed, self.tape, self.array, self.unprotected]
        self.devices += [
            Device(sas, zoned, self.shelf, slot=1) if zoned_host is sas else Device(zoned_host, zoned),
            Device(block, self.in_files),
        ]
        self.disks = [device for device in self.devices if device.unit.is_disk]
        self.units = [device.unit for device in self.devices if device is device.unit.paths[0]]

    def behind(self, device: Device) -> Iterator[Device]:
        """The devices that get their power through it, the farthest first."""
        for child in self.devices:
            if child.parent is device:
                yield from self.behind(child)
                yield child

    def expect_cut(self, device: Device) -> None:
        """A cut takes all paths to the unit, and all that is behind any of them."""
        device.unit.shadow.expect_cut()
        for path in device.unit.paths:
            for child in self.behind(path):
                self.expect_cut(child)

    def remove(self, device: Device) -> None:
        """Also removes the devices that name it."""
        other_paths = device.unit.paths[1:] if device is device.unit.paths[0] else []
        for dependent in *self.behind(device), *other_paths:
            self.remove(dependent)
        with suppress(FileNotFoundError):
            device.remove()
