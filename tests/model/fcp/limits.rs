// SPDX-License-Identifier: GPL-2.0

//! Where recovery ends, and transfers that do not fit FCP_DL.

use std::cell::Cell;

use vsas_model::fault::rule::FrameKind;
use vsas_model::host::hba::Request;
use vsas_model::link::frame::Label;
use vsas_model::link::jammer::{Fate, Jammer, Verdict};
use vsas_model::link::primitive::Primitive;
use vsas_model::link::{Direction, Side};
use vsas_model::scsi::block::{BlockCommand, Verb};

use super::{counters, data, disk, kinds, ladder, BLOCKS};
use crate::rig::{cdb, code, pattern, status, Rig};

fn whole(verb: Verb) -> Vec<u8> {
    cdb(BlockCommand::new(verb, 0, BLOCKS))
}

#[test]
fn rec_is_retried_at_least_three_times() {
    for (limit, recs) in [(0, 4), (3, 4), (8, 9)] {
        let rig = disk(&format!("retry_limit={limit}"));
        rig.fault("drop frame=response\ndrop frame=rec count=0");
        assert_eq!(code(rig.command(&[0; 6])), "0B/4B/06");
        let names = ["rec_sent", "aborts", "executed_commands"];
        assert_eq!(counters(&rig, names), [recs, recs + 1, 1]);
    }
}

#[test]
fn the_limit_counts_attempts_without_progress() {
    let rig = disk("retry_limit=1");
    let long = pattern(2, 1 << 20);
    rig.fault("drop frame=data every=19");
    rig.write(0, &long).unwrap();
    assert!(rig.read(0, 2048).unwrap() == long);
    assert!(rig.counter("srr_sent") > 50);

    for (frame, sense, srrs) in [
        ("command", "0B/4B/06", 0),
        ("data", "0B/4B/05", 2),
        ("response", "0B/4B/06", 2),
    ] {
        let rig = disk("retry_limit=2");
        rig.fault(&format!("drop frame={frame} count=0"));
        assert_eq!(code(rig.read(0, 1)), sense);
        let names = ["faults_fired", "srr_sent"];
        assert_eq!(counters(&rig, names), [3, srrs], "{frame}");
    }
}

#[test]
fn a_dead_link_ends_the_command() {
    let rig = disk("retry_limit=255");
    rig.fault("drop count=0");
    assert_eq!(code(rig.read(0, 1)), "0B/4B/06");
    assert_eq!(counters(&rig, ["rec_sent", "executed_commands"]), [256, 0]);
    rig.fault("clear");
    assert!(rig.read(0, BLOCKS).unwrap() == data());
}

#[test]
fn a_target_without_rec_gets_ordinary_recovery() {
    let rig = disk("retries=off");
    rig.fault("drop frame=xfer_rdy");
    let records = rig.traced(|| assert_eq!(code(rig.write(0, &data())), "0B/4B/06"));
    assert_eq!(
        ladder(&records)[3..7],
        [
            "REC about=0001/ffff ox_id=8000",
            "LS_RJT not supported ox_id=8000",
            "initiator: ulp_timeout",
            "ABTS ox_id=0001",
        ]
    );
    rig.fault("drop frame=data");
    assert_eq!(code(rig.read(0, BLOCKS)), "0B/4B/05");
    assert_eq!(counters(&rig, ["srr_sent", "aborts"]), [0, 2]);
}

#[test]
fn a_target_that_cannot_resend_data_says_so() {
    for also in ["", "drop frame=srr_reply", "drop frame=response count=2"] {
        let rig = disk("retries=emdp");
        rig.decline_retries();
        rig.fault(&format!("drop frame=data nth=2\n{also}"));
        let records = rig.traced(|| {
            let (arrived, result) = rig.data_in_with_status(&whole(Verb::Read), data().len());
            assert_eq!(code(result), "04/48/00");
            assert!(arrived == data()[..2048]);
        });
        let refusal = |line: &String| line.starts_with("LS_RJT cannot resend");
        assert!(ladder(&records).iter().any(refusal));
    }
}

#[test]
fn such_a_target_still_repeats_the_other_units() {
    let rig = disk("retries=emdp");
    rig.decline_retries();
    rig.fault("drop frame=xfer_rdy\ndrop frame=data\ndrop frame=response");
    rig.write(0, &data()).unwrap();
    assert_eq!(rig.counter("srr_sent"), 3);
}

#[test]
fn the_target_keeps_the_last_16_mib_of_a_read() {
    let rig = disk("");
    let long = pattern(2, 17 << 20);
    rig.write(0, &long).unwrap();
    // The lost REC lets the target run on to the end.
    let read = |mib: u32, nth: u32| {
        rig.fault(&format!("drop frame=data nth={nth}\ndrop frame=rec"));
        let arrived = rig.read(0, mib * 2048);
        code(arrived.map(|arrived| assert!(long.starts_with(&arrived))))
    };
    assert_eq!(read(16, 1), "GOOD");
    assert_eq!(read(17, 1), "04/48/00");
    assert_eq!(read(17, 513), "GOOD");
    assert_eq!(rig.counter("faults_fired"), 6);
}

/// Loses the second data frame, and overwrites the blocks through another queue before the SRR.
struct Overwriter<'a> {
    rig: &'a Rig,
    data_frames: Cell<usize>,
}

impl Jammer for Overwriter<'_> {
    fn judge_frame(&self, label: Label, _: usize) -> Verdict {
        if label.kind == FrameKind::Srr {
            let (cdb, mut data) = (whole(Verb::Write), pattern(2, data().len()));
            let mut request = Request::plain(&cdb, Direction::Out, &mut data);
            status(self.rig.device.execute(1, &mut request)).unwrap();
        }
        let count = &self.data_frames;
        let lost = label.kind == FrameKind::Data && count.replace(count.get() + 1) == 1;
        if lost { Fate::Lost } else { Fate::Intact }.into()
    }

    fn loses_primitive(&self, _: Side, _: Primitive) -> bool {
        false
    }
}

#[test]
fn resent_data_is_the_version_that_was_first_read() {
    let rig = disk("");
    let jammer = Overwriter {
        rig: &rig,
        data_frames: Cell::new(0),
    };
    let mut arrived = vec![0; data().len()];
    status(rig.execute(
        &whole(Verb::Read),
        Direction::In,
        &mut arrived,
        Some(&jammer),
    ))
    .unwrap();
    assert!(arrived == data());
    assert!(rig.read(0, BLOCKS).unwrap() == pattern(2, data().len()));
}

#[test]
fn read_data_stops_at_the_length_in_the_command() {
    let rig = disk("");
    rig.fault("drop frame=data nth=2");
    let records = rig.traced(|| {
        assert!(rig.data_in(&whole(Verb::Read), 2051).unwrap() == data()[..2051]);
    });
    let lines = ladder(&records);
    assert_eq!(
        lines[lines.len() - 2..],
        [
            "FCP_DATA offset=2048 length=3 seq_cnt=0 ox_id=0001",
            "FCP_RSP GOOD over=4093 ox_id=0001",
        ]
    );
}

#[test]
fn a_buffer_that_cannot_carry_the_data_moves_none() {
    let rig = disk("");
    let (read, write) = (whole(Verb::Read), whole(Verb::Write));
    let other = pattern(2, data().len());
    let records = rig.traced(|| {
        assert_eq!(code(rig.data_out(&write, &other[..4096])), "05/0E/03");
        assert_eq!(code(rig.data_in(&write, other.len())), "05/0E/03");
        assert_eq!(code(rig.data_out(&read, &other)), "GOOD");
    });
    assert_eq!(kinds(&records), ["command response"; 3].join(" "));
    assert!(rig.read(0, BLOCKS).unwrap() == data());
}

#[test]
fn the_good_blocks_before_a_medium_error_are_resent() {
    let rig = disk("");
    rig.fault("medium_error op=read lba=9\ndrop frame=data nth=3");
    let (arrived, result) = rig.data_in_with_status(&whole(Verb::Read), data().len());
    assert_eq!(code(result), "03/11/00");
    assert!(arrived == data()[..9 * 512]);
    assert_eq!(rig.counter("srr_sent"), 1);
}

#[test]
fn noise_changes_no_data() {
    for attributes in ["", "frame_counter=0", "offset_check=0", "block_size=4096"] {
        let rig = Rig::new(&format!("protocol=fcp {attributes}"));
        rig.fault("ber rate=3e-6 seed=1");
        for round in 0..40 {
            let data = pattern(round, 4096 * (1 + 3 * round as usize));
            rig.write(round, &data).unwrap();
            let blocks = data.len() / rig.block_size();
            assert!(rig.read(round, blocks as u32).unwrap() == data);
        }
        assert!(rig.counter("srr_sent") > 100);
        assert_eq!(rig.counter("executed_commands"), 80);
    }
}
