# SPDX-License-Identifier: GPL-2.0
"""Steps that leave a fault or a setting in force for a round. Each returns whether it took effect."""

import itertools
import re
import time
from collections.abc import Callable
from functools import partial
from random import Random

import journal
import workload
from rig import ALWAYS_MAPPED, CHECKED, ORDINARY, SCRAP, ZONE_BYTES, Device, Rig, read_text, write_text
from workload import Operation, attempt

Step = Callable[[Rig, Random], bool]
Where = Callable[[Rig], list[Device]]
ATTEMPTS = 6
_names = itertools.count()


def span(lbas: range) -> str:
    return f"lba={lbas.start}-{lbas.stop - 1}"


def write_and_read(device: Device, _: Random) -> None:
    """It is long enough for several frames, and needs no luck to meet a rule about these blocks."""
    try:
        workload.write_blocks(device, ALWAYS_MAPPED)
    finally:
        workload.read_blocks(device, ALWAYS_MAPPED)


def write_and_read_scrap(device: Device, _: Random) -> None:
    nodes, size = device.open_nodes(), device.unit.block_size
    nodes.write(SCRAP.start * size, b"\x5a" * len(SCRAP) * size)
    nodes.read(SCRAP.start * size, len(SCRAP) * size)


def eventually(is_true: Callable[[], bool], seconds: float = 20) -> bool:
    deadline = journal.now() + seconds
    while not is_true():
        if journal.now() > deadline:
            return False
        time.sleep(0.05)
    return True


def provoke(device: Device, choose: Random, operation: Operation, has_happened: Callable[[], bool]) -> bool:
    for _ in range(ATTEMPTS):
        attempt(operation, device, choose)
        if has_happened():
            return True
    return False


def rises(device: Device, *names: str) -> Callable[[], bool]:
    """Whether each of these counters has risen since this call."""
    before = device.counters()
    return lambda: all(value > before[name] for name, value in device.counters().items() if name in names)


def add_rule(device: Device, rule: str) -> Callable[[], bool]:
    """Returns whether the rule has fired."""
    name = f"name=rule-{next(_names)}"
    device.tell("faults", f"{rule} {name}", "clear")
    return lambda: bool(re.search(rf"{name}\b.*# hits=[1-9]", read_text(device.debug_file("faults"))))


def any_disk(rig: Rig) -> list[Device]:
    return rig.disks


def on(protocol: str) -> Where:
    return lambda rig: [it for it in rig.disks if it.host.attributes.get("protocol", "ssp") == protocol]


def protected(rig: Rig) -> list[Device]:
    return [disk for disk in rig.disks if disk.unit.attributes["pi_type"]]


def rule(
    *variants: str,
    where: Where = any_disk,
    lbas: range | None = CHECKED,
    operation: Operation = write_and_read,
    counter: str = "faults_fired",
) -> Step:
    """With `lbas` the rule spares the commands that Linux sends to a new device, which have long timeouts."""

    def step(rig: Rig, choose: Random) -> bool:
        device, text = choose.choice(where(rig)), choose.choice(variants)
        if "count=" not in text:
            text += choose.choice([" count=3", " every=5 count=20", " every=17 count=0"])
        has_risen, has_fired = rises(device, counter), add_rule(device, f"{text} {span(lbas) if lbas else ''}")
        is_done = provoke(device, choose, operation, lambda: has_fired() and has_risen())
        # Another thread's command may be the one that hangs.
        return is_done or has_fired() and eventually(has_risen, 3)

    return step


def silent_rule(*variants: str) -> Step:
    return rule(*variants, lbas=SCRAP[:4], operation=write_and_read_scrap)


def noise(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    has_fired = provoke(device, choose, write_and_read, add_rule(device, "ber rate=3e-5"))
    # At the first rate, hardly a command would get through.
    add_rule(device, "ber rate=1e-6")
    return has_fired


def shelf_cable(rig: Rig, choose: Random) -> bool:
    has_fired = add_rule(rig.shelf, f"{choose.choice(['drop', 'corrupt'])} frame=data every=9 count=20 {span(CHECKED)}")
    return provoke(rig.in_slot, choose, write_and_read, has_fired)


def damage_at_rest(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    return add_rule(device, f"flip at=media {span(SCRAP[:2])}")()


def lost_abort(rig: Rig, choose: Random) -> bool:
    """A chain of rules: the abort of a hung command is lost, so Linux goes on to a reset."""
    device = choose.choice(on("ssp")(rig))
    name = f"hang-{next(_names)}"
    device.tell("faults", f"hang {span(CHECKED)} name={name}", "clear")
    has_fired = add_rule(device, f"drop frame=task after={name} count=10")
    return provoke(device, choose, write_and_read, has_fired) or eventually(has_fired, 3)


def lost_response(rig: Rig, choose: Random) -> bool:
    """The link gives up on a write that the drive has carried out."""
    device = choose.choice(rig.disks)
    device.change("lost_response", choose.choice(["report", "timeout"]), "report")
    device.change("retry_limit", 1, 8)
    return provoke(device, choose, write_and_read, add_rule(device, f"drop frame=response count=4 {span(CHECKED)}"))


def link_settings(rig: Rig, choose: Random) -> bool:
    device = choose.choice(on("ssp")(rig))
    device.change("retries", choose.choice(["emdp", "off"]), "standard")
    device.change("frame_crc", "always", "auto")
    return provoke(device, choose, write_and_read, add_rule(device, f"corrupt every=7 count=20 {span(CHECKED)}"))


def full_task_set(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    has_risen = rises(device, "task_set_full")
    device.change("queue_depth", 1, 0)
    device.change("latency_us", 200_000, 0)
    readers = [partial(provoke, device, Random(choose.random()), workload.read, has_risen) for _ in range(3)]
    for thread in [journal.start_thread(reader) for reader in readers]:
        thread.join()
    device.change("latency_us", 2000, 0)
    return has_risen()


def latency(rig: Rig, choose: Random) -> bool:
    device = choose.choice(rig.disks)
    device.change("latency_us", 20_000, 0)
    device.change("jitter_us", 20_000, 0)
    began = journal.now()
    has_read = attempt(workload.read, device, choose)
    if has_read and journal.now() - began < 0.02:
        journal.fail(f"a read through {device.name} did not wait")
    return has_read


def full_cache(rig: Rig, choose: Random) -> bool:
    def write_much(device: Device, _: Random) -> None:
        device.open_nodes().write(ZONE_BYTES, bytes([choose.randrange(1, 256)]) * (1100 << 10))

    device = choose.choice([it for it in rig.disks if "write_cache_mb" in it.unit.attributes and not it.unit.zones])
    return provoke(device, choose, write_much, rises(device, "evicted_blocks"))


def log(file: str, start: str, end: str, source: str, expected: str) -> Step:
    def step(rig: Rig, choose: Random) -> bool:
        device = choose.choice([disk for disk in rig.disks if "write_cache_mb" in disk.unit.attributes])
        device.tell(file, start, end)
        if file == "matches":
            add_rule(device, f"drop frame=data nth=1000000 {span(CHECKED)}")
        return provoke(device, choose, write_and_read, lambda: expected in read_text(device.debug_file(source)))

    return step


def reservation(rig: Rig, choose: Random) -> bool:
    """One path fences the other, which must then not get a write through."""
    unit = choose.choice([unit for unit in rig.units if len(unit.paths) > 1])
    holder, victim = choose.sample(unit.paths, 2)
    journal.note(f"{holder.name} fences {victim.name}")
    unit.may_be_reserved = True
    victim.open_nodes().register(2)
    victim.open_nodes().reserve_for_writes(2)
    holder.open_nodes().register(1)
    holder.open_nodes().preempt_and_abort(1, 2)
    if attempt(workload.write, victim, choose):
        journal.fail(f"{victim.name} wrote to a unit that {holder.name} had reserved")
    is_written = attempt(workload.write, holder, choose)
    holder.open_nodes().clear_reservations(1)
    return is_written


def hide_fault(rig: Rig, name: str) -> None:
    """Breaks a promise of the manual without the shadow's knowledge, to show that the shadow notices."""
    if name == "ignore_flush":
        rig.in_slot.set("ignore_flush", 1)
    else:
        write_text(rig.unprotected.debug_file("faults"), f"{HIDDEN_FAULTS[name]} {span(ORDINARY)} count=0")


HIDDEN_FAULTS = {"ignore_flush": "", "flip": "flip at=target op=read", "lose_write": "lose_write"}
FRAMES = ["frame=command", "frame=xfer_rdy", "frame=data op=read", "frame=data op=write", "frame=response"]
PRIMITIVES = ["open", "open_accept", "rrdy", "ack", "done", "close"]
SENSES = ["04/44/00", "0B/47/03", "03/11/00", "06/29/00", "01/17/01"]
STEPS: dict[str, Step] = {
    "drop_on_ssp": rule(*[f"drop {it}" for it in FRAMES], where=on("ssp"), counter="retransmits"),
    "drop_on_fcp": rule(*[f"drop {it}" for it in FRAMES], where=on("fcp"), counter="rec_sent"),
    "corrupt": rule(*[f"corrupt {it} how={how}" for it in FRAMES for how in ("crc", "short", "long", "no_eof")]),
    "drop_ack": rule(*[f"drop_ack {it}" for it in FRAMES], where=on("ssp")),
    "drop_nak": rule(*[f"drop_nak {it}" for it in FRAMES], where=on("ssp")),
    "drop_primitive": rule(*[f"drop primitive={it}" for it in PRIMITIVES], where=on("ssp")),
    "duplicate": rule(*[f"duplicate {it}" for it in FRAMES]),
    "rewrite": rule(*[f"rewrite frame={it} field=offset value=512" for it in ("xfer_rdy", "data")]),
    "ber": noise,
    "tape_link": rule(
        *[f"{verb} frame={it} op=write" for verb in ("drop", "corrupt") for it in ("data", "xfer_rdy", "response")],
        where=lambda rig: [rig.tape],
        lbas=None,
        operation=workload.write_tape,
    ),
    "shelf_cable": shelf_cable,
    "lost_response": lost_response,
    "link_settings": link_settings,
    "delay": rule("delay ms=30", "delay ms=5 chance=0.9 count=0", "delay ms=900 op=write count=2"),
    "fail_sense": rule(*[f"fail sense={it}" for it in SENSES]),
    "fail_status": rule(*[f"fail status={it}" for it in ("busy", "task_set_full", "reservation_conflict")]),
    "fail_flush": rule(
        "fail sense=04/44/00 op=flush count=8",
        "delay ms=50 op=flush",
        where=lambda rig: [rig.in_slot, rig.on_fabric, rig.array],
        lbas=None,
        operation=workload.flush,
    ),
    "hang": rule("hang op=read count=1", "hang op=write count=1", counter="aborts"),
    "lost_abort": lost_abort,
    "medium_error": rule(
        "medium_error op=read", "medium_error op=write", "medium_error op=write count=8", lbas=ALWAYS_MAPPED[3:5]
    ),
    "caught_flip": rule(
        "flip at=target op=read count=8", where=protected, lbas=ALWAYS_MAPPED, counter="target_guard_errors"
    ),
    "array_fault": rule(
        *[f"{it} op={op}" for it in ("flip at=cache", "flip at=backend") for op in ("read", "write")],
        f"wrong_buffer from={ORDINARY.start}",
        where=lambda rig: [rig.array],
        lbas=ALWAYS_MAPPED,
    ),
    "silent_flip": silent_rule(*[f"flip at={it} op=write" for it in ("host", "hba", "target")]),
    "damage_at_rest": damage_at_rest,
    "misplaced_write": silent_rule("lose_write", f"misdirect op=write to={SCRAP[8]}"),
    "late_write": silent_rule("delay ms=900 op=write abort=lost count=1"),
    "latency": latency,
    "full_task_set": full_task_set,
    "full_cache": full_cache,
    "trace": log("trace", "on 64", "off", "trace", "frame=data"),
    "matches": log("matches", "on", "off", "matches", "matches command="),
    "recording": log("recording", "start", "discard", "events", "write "),
    "reservation": reservation,
}
