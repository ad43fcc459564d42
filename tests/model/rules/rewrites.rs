// SPDX-License-Identifier: GPL-2.0

//! What each port does about a frame that `rewrite` or `duplicate` has struck.

use vsas_model::device::{Completion, Submitted};
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::trace::Event;

use super::{listing, refusal};
use crate::rig::{code, pattern, Rig};

const WRITE_ONE: &[u8] = &[0x2a, 0, 0, 0, 0, 0, 0, 0, 1, 0];

/// Each row has a rule, and how a write of 8 KiB and then a read end on SSP and on FCP.
const OUTCOMES: &str = "\
rewrite frame=xfer_rdy field=offset value=512          | 0B/4B/05 GOOD | 0B/4B/05 GOOD
rewrite frame=xfer_rdy field=length value=0            | 0B/4B/00 GOOD | 0B/4B/00 GOOD
rewrite frame=xfer_rdy field=length value=512          | 0B/4B/06 GOOD | GOOD GOOD
rewrite frame=xfer_rdy field=length value=16384        | 05/0E/03 GOOD | 05/0E/03 GOOD
rewrite frame=xfer_rdy field=transfer_tag value=99     | 0B/4B/06 GOOD | 0B/4B/06 GOOD
rewrite frame=data op=write field=offset value=512     | 0B/4B/06 GOOD | GOOD GOOD
rewrite frame=data op=read field=offset value=512      | GOOD 0B/4B/05 | GOOD GOOD
rewrite frame=data op=write field=counter value=99     | 0B/4B/06 GOOD | GOOD GOOD
rewrite frame=data op=read field=tag value=99          | GOOD 0B/4B/05 | GOOD GOOD
rewrite frame=command field=source value=1             | 0B/4B/06 GOOD | GOOD GOOD
rewrite frame=command field=lun value=7                | 05/25/00 GOOD | 05/25/00 GOOD
rewrite frame=command field=opcode value=0xff          | 05/20/00 GOOD | 05/20/00 GOOD
rewrite frame=command field=lba value=999999           | 05/21/00 GOOD | 05/21/00 GOOD
rewrite frame=response field=type value=0x99           | 0B/4B/06 GOOD | GOOD GOOD
duplicate frame=command                                | GOOD GOOD     | GOOD GOOD
duplicate frame=xfer_rdy                               | GOOD GOOD     | GOOD GOOD
duplicate frame=data op=write                          | 0B/4B/06 GOOD | GOOD GOOD
duplicate frame=data op=read                           | GOOD 0B/4B/06 | GOOD GOOD
duplicate frame=response                               | GOOD GOOD     | GOOD GOOD";

#[test]
fn each_wrong_frame_has_the_outcome_that_the_manual_gives() {
    let mut differences = Vec::new();
    for row in OUTCOMES.lines() {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        for (protocol, expected) in [("ssp", cells[1]), ("fcp", cells[2])] {
            let (rig, data) = (Rig::new(&format!("protocol={protocol}")), pattern(1, 8192));
            rig.fault(cells[0]);
            let (written, read) = (rig.write(0, &data), rig.read(0, 16));
            assert!(written.is_err() || read.iter().all(|read| *read == data));
            assert_eq!(rig.counter("faults_fired"), 1, "{row}");
            assert_eq!(rig.counter("naks"), 0, "{row}");
            assert!(rig.counter("executed_commands") <= 2, "{row}");
            let outcome = format!("{} {}", code(written), code(read));
            if outcome != expected {
                differences.push(format!("{} on {protocol}: {outcome}", cells[0]));
            }
        }
    }
    assert_eq!(differences, [""; 0]);
}

#[test]
fn a_wrong_lba_or_payload_byte_gets_past_the_link() {
    for protocol in ["protocol=ssp", "protocol=fcp"] {
        let (rig, mut data) = (Rig::new(protocol), pattern(1, 512));
        rig.fault("rewrite frame=command field=lba value=77");
        rig.fault("rewrite frame=data field=payload byte=300 value=0x5a");
        rig.fault("rewrite frame=data field=payload byte=512 value=0");
        rig.command(&[0; 6]).unwrap();
        rig.write(5, &data).unwrap();
        data[300] = 0x5a;
        assert_eq!(rig.read(77, 1).unwrap(), data);
        assert_eq!(rig.read(5, 1).unwrap(), [0; 512]);
        assert!(listing(&rig).ends_with("byte=512 value=0 # hits=0\n"));
    }
}

#[test]
fn a_duplicate_command_runs_once_even_if_it_waits() {
    for attributes in ["protocol=ssp", "protocol=fcp", "protocol=fcp latency_us=5"] {
        let rig = Rig::new(&format!("type=tape {attributes}"));
        rig.fault("duplicate frame=command");
        rig.command(&[0x10, 0, 0, 0, 1, 0]).unwrap();
        assert_eq!(rig.counter("executed_commands"), 1);
        assert_eq!(rig.counter("discarded_frames"), 1);
    }
}

#[test]
fn a_tag_that_is_in_use_costs_the_host_its_waiting_commands() {
    let rig = Rig::new("");
    rig.fault("delay ms=5\nrewrite frame=command nth=2 field=tag value=1");
    let data = &mut [1; 512];
    let mut request = Request::plain(WRITE_ONE, Direction::Out, data);
    let Submitted::Waiting(first) = rig.device.submit(0, &mut request, &|| 0, None) else {
        panic!("the write does not wait");
    };
    assert_eq!(code(rig.command(&[0; 6])), "0B/4B/06");
    let resumed = rig.device.resume(first, &mut request, None);
    assert_eq!(resumed, Completion::Pending(first));
    assert!(rig.device.abort(first));
    assert_eq!(rig.read(0, 1).unwrap(), [0; 512]);
}

#[test]
fn a_reset_for_another_lun_resets_nothing() {
    for protocol in ["protocol=ssp", "protocol=fcp"] {
        let rig = Rig::new(protocol);
        rig.fault("rewrite frame=task field=lun value=3");
        assert!(!rig.device.reset(vsas_model::link::Reset::LogicalUnit));
        rig.command(&[0; 6]).unwrap();
    }
}

#[test]
fn the_trace_has_the_hit_and_then_the_frames_as_they_arrive() {
    let rig = Rig::new("");
    rig.fault("rewrite frame=command field=tag value=0x1234\nduplicate frame=command");
    let records = rig.traced_with_faults(|| (0..2).for_each(|_| _ = rig.command(&[0; 6])));
    let words = records.iter().filter_map(|record| match record.event {
        Event::Fault(fired) => Some(fired.rule.action.verb().to_string()),
        Event::Frame(frame) if frame.snap[0] == 0x06 => Some(format!("{:x?}", &frame.snap[16..18])),
        _ => None,
    });
    let expected = ["rewrite", "[12, 34]", "duplicate", "[0, 1]", "[0, 1]"];
    assert_eq!(words.collect::<Vec<_>>(), expected);
}

#[test]
fn a_field_that_the_frame_lacks_is_refused() {
    let (ssp, fcp) = (Rig::new(""), Rig::new("protocol=fcp type=tape"));
    for (rig, keys, expected) in [
        (&ssp, "field=tag value=1", "needs frame="),
        (&ssp, "frame=data field=tag", "needs value="),
        (&ssp, "frame=data field=ofset value=1", "not \"ofset\""),
        (&ssp, "frame=data field=status value=1", "no field of that"),
        (&ssp, "frame=data field=seq_id value=1", "frame on ssp"),
        (&fcp, "frame=data field=retransmit value=1", "frame on fcp"),
        (&ssp, "frame=data field=counter value=256", "too large"),
        (&ssp, "frame=data field=header value=1", "needs byte="),
        (&ssp, "frame=data field=header byte=24 value=1", "0 to 23"),
        (&ssp, "frame=data field=payload byte=1024 value=1", "past"),
        (&ssp, "frame=data field=tag byte=1 value=1", "goes only"),
        (&fcp, "frame=command field=lba value=1", "needs a disk"),
    ] {
        let message = refusal(rig, format!("rewrite {keys}").as_bytes());
        assert!(message.contains(expected), "{message}");
    }
}
