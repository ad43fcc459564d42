// SPDX-License-Identifier: GPL-2.0

//! OX_IDs, and the exchange that the target keeps from one command to the next.

use vsas_model::stats::PortCount;

use super::{counters, data, disk, kinds, ladder, BLOCKS, IDS_PER_TAG};
use crate::rig::{code, pattern};

#[test]
fn ox_ids_rotate_through_the_high_byte() {
    let rig = disk("");
    let records = rig.traced(|| (0..=IDS_PER_TAG).for_each(|_| rig.command(&[0; 6]).unwrap()));
    let lines = ladder(&records);
    assert_eq!(lines.len(), 2 * (IDS_PER_TAG + 1));
    for (index, line) in lines.iter().enumerate() {
        let high = index / 2 % IDS_PER_TAG;
        assert!(line.ends_with(&format!("ox_id={high:02x}01")), "{line}");
    }
}

/// The target still has the first write's GOOD when that write's OX_ID comes round again.
#[test]
fn an_ox_id_that_the_target_may_keep_is_aborted_before_it_is_used_again() {
    let rig = disk("");
    rig.write(0, &data()).unwrap();
    rig.fault("drop count=0");
    for _ in 1..IDS_PER_TAG {
        assert_eq!(code(rig.command(&[0; 6])), "0B/4B/06");
    }
    rig.fault("clear\ndrop frame=command");
    let new = pattern(2, data().len());
    let records = rig.traced(|| rig.write(0, &new).unwrap());
    assert_eq!(ladder(&records)[0], "ABTS ox_id=0001");
    assert_eq!(counters(&rig, ["executed_commands", "srr_sent"]), [2, 0]);
    let records = rig.traced(|| assert!(rig.read(0, BLOCKS).unwrap() == new));
    assert_eq!(kinds(&records), "command data data data response");
}

#[test]
fn a_trace_is_repeatable_from_power_on() {
    let rig = disk("");
    let run = || {
        rig.fault("clear");
        rig.power_on();
        rig.fault("ber rate=2e-5 seed=7");
        rig.device.trace.store(b"clear").unwrap();
        rig.traced(|| (0..20).for_each(|_| assert!(rig.read(0, BLOCKS).unwrap() == data())))
    };
    let first = run();
    assert!(rig.counter("srr_sent") > 5);
    rig.command(&[0; 6]).unwrap();
    assert!(run() == first);
}

#[test]
fn the_host_port_counts_what_it_sends_and_receives() {
    use PortCount::*;
    let rig = disk("");
    let rises = |counts: &[PortCount], run: &dyn Fn()| -> Vec<u64> {
        let read = |count: &PortCount| rig.device.stats.port_count(*count);
        let before: Vec<_> = counts.iter().map(read).collect();
        run();
        counts
            .iter()
            .zip(before)
            .map(|(count, old)| read(count) - old)
            .collect()
    };
    // A frame has 9 words besides its payload. FCP_CMND has 8, FCP_XFER_RDY 3 and FCP_RSP 6.
    let traffic = [
        FramesSent,
        WordsSent,
        FramesReceived,
        WordsReceived,
        OutputBytes,
        OutputRequests,
    ];
    let write = || rig.write(0, &data()).unwrap();
    assert_eq!(
        rises(&traffic, &write),
        [4, 4 * 9 + 8 + 1536, 2, 2 * 9 + 3 + 6, 6144, 1]
    );
    let read = || drop(rig.read(0, BLOCKS).unwrap());
    assert_eq!(
        rises(&[InputBytes, InputRequests, ControlRequests], &read),
        [6144, 1, 0]
    );
    rig.fault("corrupt frame=command\ncorrupt frame=data\ncorrupt frame=response how=short");
    assert_eq!(
        rises(&[InvalidCrcs, ErrorFrames, InputRequests], &read),
        [1, 2, 1]
    );
}
