// SPDX-License-Identifier: GPL-2.0

//! SAS-1.1 retries, failure without retries, and task management.

use vsas_model::device::Completion;
use vsas_model::fault::rule::FrameKind;
use vsas_model::link::ssp::frame::control;
use vsas_model::link::tags::MAX_PENDING;
use vsas_model::link::{Direction, Reset, Side};
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::Status;
use vsas_model::stats::PhyError;

use super::{connections, frames};
use crate::rig::{cdb, code, pattern, Rig};

const TEST_UNIT_READY: [u8; 6] = [0; 6];

/// Writes three frames, and returns the result and the connections.
fn write(rig: &Rig, rules: &str) -> (String, Vec<String>) {
    rig.fault(rules);
    let mut result = String::new();
    let records = rig.traced(|| result = code(rig.write(0, &pattern(1, 3072))));
    assert!(rig.counter("faults_fired") > 0);
    (result, connections(&records))
}

#[test]
fn a_lost_data_frame_restarts_the_burst_with_a_changing_pointer() {
    let rig = Rig::new("");
    let (result, seen) = write(&rig, "drop frame=data nth=2");
    assert_eq!(result, "GOOD");
    assert_eq!(
        seen[2],
        "> DATA 0, DATA 1024 lost, DATA 2048, ACK, ACK, DONE(ACK/NAK_TIMEOUT)"
    );
    assert_eq!(seen[3], "> DATA 0 C, DATA 1024, ACK, ACK, DATA 2048, ACK");
    assert_eq!(rig.read(0, 6).unwrap(), pattern(1, 3072));
    assert_eq!(
        ["counter_mismatches", "retransmits", "offset_errors"].map(|name| rig.counter(name)),
        [1, 3, 0]
    );
}

#[test]
fn the_offset_check_notices_a_gap_without_the_counter() {
    let rig = Rig::new("frame_counter=0");
    assert_eq!(write(&rig, "drop frame=data nth=2").0, "GOOD");
    assert_eq!(
        ["counter_mismatches", "offset_errors"].map(|name| rig.counter(name)),
        [0, 1]
    );
}

#[test]
fn a_resent_xfer_rdy_has_a_new_transfer_tag() {
    let rig = Rig::new("");
    rig.fault("drop_ack frame=xfer_rdy");
    let sent = frames(
        &rig.traced(|| rig.write(0, &[1; 512]).unwrap()),
        FrameKind::XferRdy,
    );
    assert_ne!(sent[0].transfer_tag, sent[1].transfer_tag);
    assert_eq!(sent[0].control, control::RETRY_DATA_FRAMES);
    assert_eq!(
        sent[1].control,
        control::RETRY_DATA_FRAMES | control::RETRANSMIT
    );
}

#[test]
fn a_lost_command_is_queried_and_sent_again() {
    let rig = Rig::new("");
    let (result, seen) = write(&rig, "drop frame=command");
    assert_eq!(result, "GOOD");
    assert_eq!(
        seen[..4],
        [
            "> COMMAND lost, DONE(ACK/NAK_TIMEOUT)",
            "> QUERY, ACK",
            "< RESPONSE, ACK",
            "> COMMAND, ACK"
        ]
    );
    assert_eq!(rig.counter("executed_commands"), 1);
}

#[test]
fn a_command_whose_ack_was_lost_is_not_sent_again() {
    let rig = Rig::new("");
    let (result, seen) = write(&rig, "drop_ack frame=command");
    assert_eq!(result, "GOOD");
    assert_eq!(
        seen[..3],
        [
            "> COMMAND, ACK lost, DONE(ACK/NAK_TIMEOUT)",
            "> QUERY, ACK",
            "< RESPONSE, ACK, XFER_RDY, ACK"
        ]
    );
    assert_eq!(rig.counter("executed_commands"), 1);
}

#[test]
fn a_lost_response_is_sent_again() {
    let (result, seen) = write(&Rig::new(""), "drop frame=response");
    assert_eq!(result, "GOOD");
    assert_eq!(
        seen[3..],
        [
            "< RESPONSE lost, DONE(ACK/NAK_TIMEOUT)",
            "< RESPONSE R, ACK"
        ]
    );
}

#[test]
fn a_command_is_not_repeated_when_all_its_answers_are_lost() {
    let rig = Rig::new("");
    rig.fault("drop_ack frame=command\ndrop frame=response count=0");
    assert_eq!(code(rig.command(&TEST_UNIT_READY)), "0B/4B/03");
    assert_eq!(rig.counter("executed_commands"), 1);
}

#[test]
fn without_retries_each_loss_gets_its_sense() {
    for (rule, sense, aborts) in [
        ("drop frame=data op=read", "0B/4B/03", 0),
        ("corrupt frame=data op=read", "0B/4B/04", 0),
        ("drop frame=xfer_rdy", "0B/4B/03", 0),
        ("corrupt frame=xfer_rdy", "0B/4B/04", 0),
        ("drop frame=data op=write", "0B/4B/03", 1),
        ("corrupt frame=data op=write", "0B/4B/04", 1),
        ("drop frame=command", "0B/4B/03", 1),
        ("corrupt frame=command", "0B/4B/04", 0),
        ("drop frame=response", "0B/4B/06", 1),
        (
            "drop frame=data op=write\ndrop frame=task count=9",
            "0B/4B/03",
            1,
        ),
    ] {
        let rig = Rig::new("retries=off");
        rig.fault(rule);
        let result = if rule.contains("op=read") {
            code(rig.read(0, 6))
        } else {
            code(rig.write(0, &[7; 3072]))
        };
        assert_eq!(
            (result.as_str(), rig.counter("aborts")),
            (sense, aborts),
            "{rule}"
        );
        assert_eq!(rig.counter("failed_commands"), 1);
        assert_eq!(code(rig.write(0, &[7; 3072])), "GOOD", "after {rule}");
    }
}

#[test]
fn a_refused_probe_or_a_unit_attention_is_no_failed_command() {
    let rig = Rig::new("");
    rig.device.reset(Reset::Hard);
    assert_eq!(
        [0x00, 0xff].map(|opcode| code(rig.command(&[opcode; 6]))),
        ["06/29/02", "05/20/00"]
    );
    assert_eq!(rig.counter("failed_commands"), 0);
}

#[test]
fn a_target_declines_done_retransmit() {
    let rig = Rig::new("retries=emdp");
    rig.decline_retries();
    let (result, seen) = write(&rig, "drop frame=data nth=2");
    assert_eq!(result, "0B/4B/03");
    assert_eq!(
        seen[2],
        "> DATA 0, DATA 1024 lost, DATA 2048, ACK, ACK, DONE(RETRANSMIT), DONE(ACK/NAK_TIMEOUT)"
    );
    assert_eq!(seen[3], "> ABORT, ACK");
}

/// Without the counter a NAK does not end the connection, so no DONE (RETRANSMIT) can be declined.
#[test]
fn a_target_that_declines_emdp_meets_resent_frames_if_the_counter_is_off() {
    for (counter, nth, expected) in [(1, 1, "0B/4B/03"), (0, 1, "0B/4B/05"), (0, 3, "GOOD")] {
        let rig = Rig::new(&format!("retries=emdp frame_counter={counter}"));
        rig.decline_retries();
        let result = write(&rig, &format!("corrupt frame=data nth={nth}")).0;
        assert_eq!(result, expected, "{counter} {nth}");
    }
}

#[test]
fn page_18h_switches_standard_retries_off_and_the_attribute_on_again() {
    let mut rig = Rig::new("");
    rig.decline_retries();
    assert_eq!(write(&rig, "drop frame=data").0, "0B/4B/03");
    rig.set("retries=standard");
    assert_eq!(write(&rig, "drop frame=data").0, "GOOD");
}

#[test]
fn a_command_carries_tlr_control_only_under_the_standard_scheme() {
    for (scheme, expected) in [
        ("standard", [0x08, 0x10]),
        ("emdp", [0, 0]),
        ("off", [0, 0]),
    ] {
        let rig = Rig::new(&format!("retries={scheme}"));
        let field = || {
            rig.device.trace.store(b"clear").unwrap();
            let records = rig.traced(|| rig.command(&TEST_UNIT_READY).unwrap());
            frames(&records, FrameKind::Command)[0].control
        };
        let before = field();
        rig.decline_retries();
        assert_eq!([before, field()], expected, "{scheme}");
    }
}

#[test]
fn the_retry_limit_counts_retransmissions() {
    for (losses, expected) in [(3, "GOOD"), (4, "0B/4B/03")] {
        let rig = Rig::new("retry_limit=3");
        rig.fault(&format!("drop frame=data count={losses}"));
        assert_eq!(code(rig.write(0, &[1; 512])), expected);
        assert_eq!(rig.counter("retransmits"), 3);
    }
}

#[test]
fn progress_resets_the_retry_limit() {
    let rig = Rig::new("retries=emdp retry_limit=1");
    rig.fault("corrupt frame=data nth=2 every=11");
    rig.write(0, &pattern(1, 32768)).unwrap();
    assert!(rig.counter("faults_fired") > 2);
}

#[test]
fn every_permanent_fault_ends_the_command_and_leaves_the_link_usable() {
    let frames = ["drop", "corrupt", "drop_ack", "drop_nak"].map(String::from);
    let primitives =
        ["open", "open_accept", "rrdy", "ack"].map(|name| format!("drop primitive={name}"));
    for scheme in ["off", "standard", "emdp"] {
        for rule in frames.iter().chain(&primitives) {
            let rig = Rig::new(&format!("retries={scheme}"));
            let (result, seen) = write(&rig, &format!("{rule} count=0"));
            assert!(
                result.starts_with("0B/4B/") && seen.len() < 100,
                "{scheme}, {rule}: {result}"
            );
            rig.fault("clear");
            rig.write(0, &[1; 512]).unwrap();
        }
    }
}

#[test]
fn bursts_follow_page_02h_and_hold_whole_blocks() {
    for (units, protect, expected) in [
        (4, 0, vec![2048, 2048, 1024]),
        (4, 1, vec![1560, 1560, 1560, 520]),
        (0, 0, vec![5120]),
    ] {
        let rig = Rig::new("");
        rig.set_max_burst(units);
        let command = BlockCommand {
            protect,
            ..BlockCommand::new(Verb::Write, 0, 10)
        };
        let escapes = vec![0xff; expected.iter().sum()];
        let data = frames(
            &rig.traced(|| rig.data_out(&cdb(command), &escapes).unwrap()),
            FrameKind::Data,
        );
        let mut starts: Vec<usize> = data
            .chunk_by(|a, b| a.transfer_tag == b.transfer_tag)
            .map(|burst| burst[0].offset as usize)
            .collect();
        starts.push(escapes.len());
        assert_eq!(
            starts
                .windows(2)
                .map(|pair| pair[1] - pair[0])
                .collect::<Vec<_>>(),
            expected
        );
    }
}

#[test]
fn the_counter_starts_at_one_in_each_connection_and_wraps() {
    let rig = Rig::new("");
    let records = rig.traced(|| drop(rig.read(0, 600).unwrap()));
    assert_eq!(frames(&records, FrameKind::Command)[0].counter, Some(1));
    let counters: Vec<_> = frames(&records, FrameKind::Data)
        .iter()
        .map(|header| header.counter.unwrap())
        .collect();
    assert_eq!(
        (counters[0], &counters[254..257]),
        (1, &[0xff, 0x00, 0x01][..])
    );

    let without = Rig::new("frame_counter=0");
    assert_eq!(
        frames(
            &without.traced(|| without.command(&TEST_UNIT_READY).unwrap()),
            FrameKind::Command
        )[0]
        .counter,
        None
    );
}

fn hang(rig: &Rig) -> Completion {
    rig.execute(&TEST_UNIT_READY, Direction::None, &mut [], None)
}

#[test]
fn a_hung_command_lets_others_pass_and_ends_with_an_abort() {
    let rig = Rig::new("");
    rig.fault("hang");
    let Completion::Pending(pending) = hang(&rig) else {
        panic!("no hang")
    };
    rig.write(0, &[1; 512]).unwrap();
    rig.fault("drop frame=task count=0");
    assert!(!rig.device.abort(pending));
    assert!(!rig.device.reset(Reset::LogicalUnit));
    rig.fault("clear");
    let records = rig.traced(|| assert!(rig.device.abort(pending)));
    assert_eq!(connections(&records), ["> ABORT, ACK", "< RESPONSE, ACK"]);
}

#[test]
fn resets_free_the_tags_of_hung_commands_and_raise_an_attention() {
    for (reset, task) in [
        (Reset::LogicalUnit, Some("> TASK 08, ACK")),
        (Reset::Nexus, Some("> TASK 10, ACK")),
        (Reset::Hard, None),
    ] {
        let rig = Rig::new("");
        rig.fault("hang count=0");
        assert!((0..MAX_PENDING).all(|_| matches!(hang(&rig), Completion::Pending(_))));
        assert!(
            matches!(hang(&rig), Completion::Done { response, .. } if response.status == Status::TASK_SET_FULL)
        );
        rig.fault("clear");
        let records = rig.traced(|| assert!(rig.device.reset(reset)));
        assert_eq!(connections(&records).first().map(String::as_str), task);
        assert!(code(rig.command(&TEST_UNIT_READY)).starts_with("06/29/"));
        rig.command(&TEST_UNIT_READY).unwrap();
    }
}

#[test]
fn a_power_cut_keeps_the_blocks_that_had_arrived() {
    let rig = Rig::new("");
    rig.fault("power_cut op=write nth=5");
    let mut data = pattern(1, 8192);
    let write = cdb(BlockCommand::new(Verb::Write, 0, 16));
    assert_eq!(
        rig.execute(&write, Direction::Out, &mut data, None),
        Completion::NoConnect
    );
    assert_eq!(hang(&rig), Completion::NoConnect);
    rig.power_on();
    data[4096..].fill(0);
    assert_eq!(rig.read(0, 16).unwrap(), data);
}

#[test]
fn a_receiver_counts_link_errors_and_a_disabled_phy_is_avoided() {
    let rig = Rig::new("");
    let errors = |phy, side| {
        rig.device
            .stats
            .phy_errors(phy, side, PhyError::InvalidDword)
    };
    write(&rig, "corrupt frame=data");
    assert_eq!(
        [errors(0, Side::Target), errors(0, Side::Initiator)],
        [1, 0]
    );
    rig.device.enable_phy(0, false);
    write(&rig, "corrupt frame=xfer_rdy");
    assert_eq!(
        [errors(0, Side::Initiator), errors(1, Side::Initiator)],
        [0, 1]
    );
    rig.device.enable_phy(1, false);
    assert_eq!(hang(&rig), Completion::NoConnect);
    rig.device.reset_phy(0);
    rig.command(&TEST_UNIT_READY).unwrap();
}

#[test]
fn the_same_seed_gives_the_same_trace() {
    let run = |seed| {
        let rig = Rig::new("");
        rig.fault(&format!("ber rate=1e-6 seed={seed}"));
        let data = pattern(1, 1 << 20);
        let records = rig.traced(|| {
            rig.write(0, &data).unwrap();
            assert_eq!(rig.read(0, 2048).unwrap(), data);
        });
        assert!(rig.counter("retransmits") > 0);
        records
    };
    assert!(run(42) == run(42));
    assert!(run(42) != run(43));
}

#[test]
fn a_noisy_link_never_gives_good_status_with_wrong_data() {
    for mode in crate::checker::link_modes(&["off", "standard", "emdp"]) {
        let rig = Rig::new(&format!("pi_type=0 retry_limit=3 {mode}"));
        rig.fault("ber rate=4e-5 seed=1");
        let mut verified = 0;
        for seed in 0..3000 {
            let data = pattern(seed, 4096);
            if let (Ok(()), Ok(read)) = (rig.write(0, &data), rig.read(0, 8)) {
                assert!(read == data, "{mode}, command {seed}");
                verified += 1;
            }
        }
        assert!((100..3000).contains(&verified), "{mode}: {verified}");
        assert!(rig.counter("executed_commands") <= rig.counter("commands"));
    }
}
