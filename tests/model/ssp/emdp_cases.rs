// SPDX-License-Identifier: GPL-2.0

//! The twelve cases of T10/02-487r0, on a transfer of three frames. The paper
//! knows no frame counter, so it is off.

use super::connections;
use crate::rig::{pattern, Rig};

const COMMAND: &str = "> COMMAND, ACK";
const XFER_RDY: &str = "< XFER_RDY, ACK";
const XFER_RDY_AGAIN: &str = "< XFER_RDY R, ACK";
const WRITE_DATA: &str = "> DATA 0, DATA 1024, DATA 2048, ACK, ACK, ACK";
const RESPONSE: &str = "< RESPONSE, ACK";

fn run(rule: &str, attributes: &str) -> Vec<String> {
    let rig = Rig::new(&format!("pi_type=0 retries=emdp {attributes}"));
    let data = pattern(1, 3072);
    let is_read = rule.contains("op=read");
    if is_read {
        rig.write(0, &data).unwrap();
    }
    rig.fault(rule);
    let records = rig.traced(|| match is_read {
        true => assert_eq!(rig.read(0, 6).unwrap(), data),
        false => rig.write(0, &data).unwrap(),
    });
    assert_eq!(rig.counter("faults_fired"), 1);
    assert_eq!(rig.read(0, 6).unwrap(), data);
    connections(&records)
}

#[track_caller]
fn case(rule: &str, expected: &[&str]) {
    assert_eq!(run(rule, "frame_counter=0"), expected);
}

#[test]
fn read_data_nak() {
    let data = "< DATA 0, DATA 1024 damaged, DATA 2048, ACK, NAK, NAK, \
                DATA 1024 R, DATA 2048 R, ACK, ACK, RESPONSE, ACK";
    case("corrupt frame=data op=read nth=2", &[COMMAND, data]);
}

#[test]
fn read_data_ack_lost() {
    let first = "< DATA 0, DATA 1024, DATA 2048, ACK, ACK lost, ACK, DONE(RETRANSMIT)";
    let again = "< DATA 0 R, ACK, DATA 1024 R, DATA 2048 R, ACK, ACK, RESPONSE, ACK";
    case(
        "drop_ack frame=data op=read nth=2",
        &[COMMAND, first, again],
    );
}

const READ_AGAIN: &str = "< DATA 0 R, DATA 1024 R, ACK, ACK, DATA 2048 R, ACK, RESPONSE, ACK";

#[test]
fn read_data_lost() {
    let first = "< DATA 0, DATA 1024 lost, DATA 2048, ACK, ACK, DONE(RETRANSMIT)";
    case(
        "drop frame=data op=read nth=2",
        &[COMMAND, first, READ_AGAIN],
    );
}

#[test]
fn read_data_nak_lost() {
    let first = "< DATA 0, DATA 1024 damaged, DATA 2048, ACK, NAK lost, NAK, DONE(RETRANSMIT)";
    case(
        "drop_nak frame=data op=read nth=2",
        &[COMMAND, first, READ_AGAIN],
    );
}

#[test]
fn xfer_rdy_nak() {
    let ready = "< XFER_RDY damaged, NAK, XFER_RDY R, ACK";
    case(
        "corrupt frame=xfer_rdy",
        &[COMMAND, ready, WRITE_DATA, RESPONSE],
    );
}

#[test]
fn xfer_rdy_ack_lost() {
    let ready = "< XFER_RDY, ACK lost, DONE(RETRANSMIT)";
    let ignored = "> DATA 0, ACK, DATA 1024, ACK, DATA 2048, ACK";
    case(
        "drop_ack frame=xfer_rdy",
        &[
            COMMAND,
            ready,
            ignored,
            XFER_RDY_AGAIN,
            WRITE_DATA,
            RESPONSE,
        ],
    );
}

#[test]
fn xfer_rdy_lost() {
    let ready = "< XFER_RDY lost, DONE(RETRANSMIT)";
    case(
        "drop frame=xfer_rdy",
        &[COMMAND, ready, XFER_RDY_AGAIN, WRITE_DATA, RESPONSE],
    );
}

#[test]
fn xfer_rdy_nak_lost() {
    let ready = "< XFER_RDY damaged, NAK lost, DONE(RETRANSMIT)";
    case(
        "drop_nak frame=xfer_rdy",
        &[COMMAND, ready, XFER_RDY_AGAIN, WRITE_DATA, RESPONSE],
    );
}

#[test]
fn write_data_nak() {
    let data =
        "> DATA 0, DATA 1024 damaged, DATA 2048, ACK, NAK, NAK, DATA 1024 R, DATA 2048 R, ACK, ACK";
    case(
        "corrupt frame=data op=write nth=2",
        &[COMMAND, XFER_RDY, data, RESPONSE],
    );
}

#[test]
fn write_data_ack_lost() {
    let first = "> DATA 0, DATA 1024, DATA 2048, ACK, ACK lost, ACK, DONE(RETRANSMIT)";
    let ignored = "> DATA 0 R, ACK, DATA 1024 R, ACK, DATA 2048 R, ACK";
    case(
        "drop_ack frame=data op=write nth=2",
        &[COMMAND, XFER_RDY, first, ignored, RESPONSE],
    );
}

const WRITE_AGAIN: &str = "> DATA 0 R, DATA 1024 R, ACK, ACK, DATA 2048 R, ACK";

#[test]
fn write_data_lost() {
    let first = "> DATA 0, DATA 1024 lost, DATA 2048, ACK, ACK, DONE(RETRANSMIT)";
    case(
        "drop frame=data op=write nth=2",
        &[COMMAND, XFER_RDY, first, WRITE_AGAIN, RESPONSE],
    );
}

#[test]
fn write_data_nak_lost() {
    let first = "> DATA 0, DATA 1024 damaged, DATA 2048, ACK, NAK lost, NAK, DONE(RETRANSMIT)";
    case(
        "drop_nak frame=data op=write nth=2",
        &[COMMAND, XFER_RDY, first, WRITE_AGAIN, RESPONSE],
    );
}

#[test]
fn with_the_frame_counter_a_nak_needs_a_new_connection() {
    let first = "> DATA 0, DATA 1024 damaged, DATA 2048, ACK, NAK, NAK, DONE(RETRANSMIT)";
    let again = "> DATA 1024 R, DATA 2048 R, ACK, ACK";
    assert_eq!(
        run("corrupt frame=data op=write nth=2", ""),
        [COMMAND, XFER_RDY, first, again, RESPONSE]
    );
}
