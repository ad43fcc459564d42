// SPDX-License-Identifier: GPL-2.0

//! Each case of T10/97-189, frame by frame.

use vsas_model::device::{Completion, Pending};
use vsas_model::link::{Direction, Reset};

use super::{counters, data, disk, kinds, ladder, BLOCKS};
use crate::rig::{code, pattern, Rig};

/// Writes under `rules`, which must all fire, and returns the ladder of that one execution.
fn recovered_write(rig: &Rig, rules: &str) -> Vec<String> {
    let new = pattern(2, data().len());
    rig.fault(rules);
    let records = rig.traced(|| rig.write(0, &new).unwrap());
    let fired = counters(rig, ["faults_fired", "executed_commands"]);
    assert_eq!(fired, [rules.lines().count() as u64, 1]);
    assert!(rig.read(0, BLOCKS).unwrap() == new);
    ladder(&records)
}

fn recovered_read(rig: &Rig, rules: &str) -> Vec<String> {
    rig.fault(rules);
    let records = rig.traced(|| assert!(rig.read(0, BLOCKS).unwrap() == data()));
    let fired = counters(rig, ["faults_fired", "executed_commands"]);
    assert_eq!(fired, [rules.lines().count() as u64, 1]);
    ladder(&records)
}

fn hung_command(rig: &Rig) -> Pending {
    match rig.execute(&[0; 6], Direction::None, &mut [], None) {
        Completion::Pending(pending) => pending,
        other => panic!("{other:?}"),
    }
}

#[test]
fn without_a_fault_nothing_is_added() {
    let rig = disk("");
    let records = rig.traced(|| {
        rig.write(0, &data()).unwrap();
        rig.read(0, BLOCKS).unwrap();
    });
    assert_eq!(
        kinds(&records),
        "command xfer_rdy data data data response command data data data response"
    );
    assert_eq!(records.len(), 11);
    let extras = ["rec_sent", "srr_sent", "aborts", "retransmits"];
    assert_eq!(counters(&rig, extras), [0; 4]);
}

#[test]
fn a_lost_command_goes_again_in_a_new_exchange() {
    let rig = disk("");
    assert_eq!(
        recovered_write(&rig, "drop frame=command")[..9],
        [
            "FCP_CMND opcode=8a length=6144 ox_id=0001 (lost)",
            "initiator: response_timeout",
            "REC about=0001/ffff ox_id=8000",
            "LS_RJT unknown exchange ox_id=8000",
            "ABTS ox_id=0001",
            "BA_ACC ox_id=0001",
            "RRQ about=0001/ffff ox_id=8001",
            "LS_ACC ox_id=8001",
            "FCP_CMND opcode=8a length=6144 ox_id=0101",
        ]
    );
    assert_eq!(
        counters(&rig, ["rec_sent", "srr_sent", "aborts"]),
        [1, 0, 1]
    );
}

#[test]
fn a_lost_transfer_ready_is_asked_for() {
    assert_eq!(
        recovered_write(&disk(""), "drop frame=xfer_rdy")[1..8],
        [
            "FCP_XFER_RDY offset=0 length=6144 ox_id=0001 (lost)",
            "initiator: response_timeout",
            "REC about=0001/ffff ox_id=8000",
            "LS_ACC awaiting data bytes=0 ox_id=8000",
            "SRR FCP_XFER_RDY offset=0 ox_id=8001",
            "LS_ACC ox_id=8001",
            "FCP_XFER_RDY offset=0 length=6144 ox_id=0001",
        ]
    );
}

#[test]
fn write_data_goes_again_from_the_gap() {
    let rig = disk("");
    assert_eq!(
        recovered_write(&rig, "drop frame=data nth=2")[3..],
        [
            "FCP_DATA offset=2048 length=2048 seq_cnt=1 ox_id=0001 (lost)",
            "FCP_DATA offset=4096 length=2048 seq_cnt=2 ox_id=0001",
            "target: counter_mismatch",
            "initiator: response_timeout",
            "REC about=0001/4001 ox_id=8000",
            "LS_ACC awaiting data bytes=2048 ox_id=8000",
            "SRR FCP_XFER_RDY offset=2048 ox_id=8001",
            "LS_ACC ox_id=8001",
            "FCP_XFER_RDY offset=2048 length=4096 ox_id=0001",
            "FCP_DATA offset=2048 length=2048 seq_cnt=0 ox_id=0001",
            "FCP_DATA offset=4096 length=2048 seq_cnt=1 ox_id=0001",
            "FCP_RSP GOOD ox_id=0001",
        ]
    );
    let names = ["counter_mismatches", "discarded_frames", "retransmits"];
    assert_eq!(counters(&rig, names), [1, 1, 3]);
}

#[test]
fn a_gap_in_read_data_is_asked_about_at_once() {
    let rig = disk("frame_counter=0");
    assert_eq!(
        recovered_read(&rig, "corrupt frame=data nth=2")[2..],
        [
            "FCP_DATA offset=2048 length=2048 seq_cnt=1 ox_id=0001 (damaged)",
            "initiator: discarded",
            "FCP_DATA offset=4096 length=2048 seq_cnt=2 ox_id=0001",
            "initiator: offset_error",
            "REC about=0001/4001 ox_id=8000",
            "LS_ACC in progress bytes=6144 ox_id=8000",
            "SRR FCP_DATA offset=2048 ox_id=8001",
            "LS_ACC ox_id=8001",
            "FCP_DATA offset=2048 length=2048 seq_cnt=0 ox_id=0001",
            "FCP_DATA offset=4096 length=2048 seq_cnt=1 ox_id=0001",
            "FCP_RSP GOOD ox_id=0001",
        ]
    );
    let names = ["counter_mismatches", "offset_errors", "discarded_frames"];
    assert_eq!(counters(&rig, names), [0, 1, 2]);
}

#[test]
fn good_status_is_not_believed_while_data_is_missing() {
    assert_eq!(
        recovered_read(&disk(""), "drop frame=data nth=3")[4..],
        [
            "FCP_RSP GOOD ox_id=0001",
            "REC about=0001/4001 ox_id=8000",
            "LS_ACC complete bytes=6144 ox_id=8000",
            "SRR FCP_DATA offset=4096 ox_id=8001",
            "LS_ACC ox_id=8001",
            "FCP_DATA offset=4096 length=2048 seq_cnt=0 ox_id=0001",
            "FCP_RSP GOOD ox_id=0001",
        ]
    );
}

#[test]
fn without_either_check_the_data_starts_over() {
    let unchecked = || disk("frame_counter=0 offset_check=0");
    let asks = |ladder: Vec<String>, srr: &str| ladder.iter().any(|line| line.starts_with(srr));
    let rule = "drop frame=data nth=2";
    let (read, write) = ("SRR FCP_DATA offset=0 ", "SRR FCP_XFER_RDY offset=0 ");
    assert!(asks(recovered_read(&unchecked(), rule), read));
    assert!(asks(recovered_write(&unchecked(), rule), write));
}

#[test]
fn an_unanswered_rec_is_aborted_and_repeated() {
    assert_eq!(
        recovered_write(&disk(""), "drop frame=response\ndrop frame=rec")[5..],
        [
            "FCP_RSP GOOD ox_id=0001 (lost)",
            "initiator: response_timeout",
            "REC about=0001/4001 ox_id=8000 (lost)",
            "initiator: reply_timeout",
            "ABTS ox_id=8000",
            "BA_ACC ox_id=8000",
            "RRQ about=8000/ffff ox_id=8001",
            "LS_ACC ox_id=8001",
            "REC about=0001/4001 ox_id=8002",
            "LS_ACC complete bytes=6144 ox_id=8002",
            "SRR FCP_RSP ox_id=8003",
            "LS_ACC ox_id=8003",
            "FCP_RSP GOOD ox_id=0001",
        ]
    );
}

#[test]
fn one_command_survives_the_loss_of_every_kind_of_frame() {
    let kinds = "command xfer_rdy data response rec rec_reply srr srr_reply \
                 abts abts_reply rrq rrq_reply";
    for verb in ["drop", "corrupt"] {
        let rules = kinds.split(' ').map(|it| format!("{verb} frame={it}\n"));
        recovered_write(&disk(""), &rules.collect::<String>());
    }
}

#[test]
fn lost_sense_data_is_sent_again() {
    let rig = disk("");
    assert!(rig.device.reset(Reset::Hard));
    rig.fault("drop frame=response");
    assert!(code(rig.command(&[0; 6])).starts_with("06/29"));
    assert_eq!(rig.counter("srr_sent"), 1);
}

#[test]
fn a_long_command_is_polled_and_then_left_to_the_host() {
    let rig = disk("");
    rig.fault("hang");
    let mut pending = None;
    let records = rig.traced(|| pending = Some(hung_command(&rig)));
    let polls = " rec rec_reply".repeat(3);
    assert_eq!(kinds(&records), format!("command{polls}"));
    assert_eq!(ladder(&records)[3], "LS_ACC in progress bytes=0 ox_id=8000");
    assert_eq!(records.last().unwrap().nanoseconds / 1_000_000, 3 * 4000);

    let next_command = || ladder(&rig.traced(|| rig.command(&[0; 6]).unwrap())).remove(0);
    assert!(next_command().ends_with("ox_id=0002"));
    let records = rig.traced(|| assert!(rig.device.abort(pending.unwrap())));
    assert_eq!(kinds(&records), "abts abts_reply rrq rrq_reply");
    assert!(next_command().ends_with("ox_id=0101"));
}

#[test]
fn an_abort_names_the_exchange_that_hung_and_can_fail() {
    let rig = disk("");
    rig.fault("drop frame=command\nhang");
    let pending = hung_command(&rig);
    rig.fault("drop frame=abts count=9");
    assert!(!rig.device.abort(pending));
    let records = rig.traced(|| assert!(rig.device.abort(pending)));
    assert_eq!(ladder(&records)[0], "ABTS ox_id=0101");
}

#[test]
fn a_command_hangs_also_without_rec() {
    let rig = disk("retries=off");
    rig.fault("hang");
    assert!(rig.device.abort(hung_command(&rig)));
    assert_eq!(rig.counter("rec_sent"), 1);
}

#[test]
fn resets_are_commands_that_are_repeated_in_every_mode() {
    let resets = [
        (Reset::LogicalUnit, "LOGICAL UNIT RESET", "06/29/03"),
        (Reset::Nexus, "TARGET RESET", "06/29/07"),
    ];
    for (reset, name, attention) in resets {
        let rig = disk("retries=off retry_limit=0");
        rig.fault("drop frame=task\ndrop frame=response");
        let lines = ladder(&rig.traced(|| assert!(rig.device.reset(reset))));
        assert_eq!(lines[0], format!("FCP_CMND {name} ox_id=00ff (lost)"));
        assert_eq!(lines.last().unwrap(), "FCP_RSP code=00 ox_id=02ff");
        assert_eq!(code(rig.command(&[0; 6])), attention);
        rig.fault("drop frame=task count=0");
        assert!(!rig.device.reset(reset));
    }
}
