// SPDX-License-Identifier: GPL-2.0

//! Ports that get wrong and repeated frames under a good CRC, among lost ones.

use vsas_model::device::{Completion, Device, Submitted};
use vsas_model::fault::rule::FrameKind;
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::hosted::Hosted;
use vsas_model::link::rewrite::FrameField;
use vsas_model::link::{Direction, Reset};
use vsas_model::scsi::pi::{GuardKind, PiType};
use vsas_model::scsi::Status;
use vsas_model::settings::{DeviceAttribute, DeviceType};
use vsas_model::text::Keyword;

use super::device;

const RULE_BYTES: usize = 8;
/// More than one burst.
const BLOCKS: u8 = 72;

fn pick<T: Copy>(choices: &[T], byte: u8) -> T {
    choices[usize::from(byte) % choices.len()]
}

fn rule(bytes: &[u8]) -> String {
    let (frame, field) = (
        pick(FrameKind::ALL, bytes[1]),
        pick(FrameField::ALL, bytes[2]),
    );
    let value =
        u64::from(u16::from_le_bytes([bytes[3], bytes[4]])) << pick(&[0, 0, 9, 16], bytes[5]);
    let action = match (bytes[0] % 12, field) {
        (0, _) => format!("drop frame={frame}"),
        (1, _) => format!("drop_ack frame={frame}"),
        (2, _) => format!("corrupt frame={frame}"),
        (3, _) => format!("duplicate frame={frame}"),
        (4, _) => pick(&["hang", "delay ms=1", "delay ms=1 abort=lost"], bytes[1]).into(),
        (_, FrameField::Header | FrameField::Payload) => format!(
            "rewrite frame={frame} field={field} byte={} value={}",
            bytes[4] % 48,
            bytes[3]
        ),
        _ => format!("rewrite frame={frame} field={field} value={value}"),
    };
    let (nth, every) = (bytes[6] % 64 + 1, bytes[7] % 4 + 1);
    let count = pick(&[1, 0, 3], bytes[7] / 4);
    format!("{action} nth={nth} every={every} count={count}")
}

fn request<'a>(device: &Device<Hosted>, cdb: &'a [u8], data: &'a mut [u8]) -> Request<'a, [u8]> {
    let direction = match cdb[0] {
        0x08 | 0x28 => Direction::In,
        _ => Direction::Out,
    };
    let mut request = Request::plain(cdb, direction, data);
    if cdb[1] != 0 {
        let pi_type = device.settings().pi_type;
        request.protection = Some(Protection::new(
            Envelope::Dif,
            pi_type,
            512,
            GuardKind::Crc,
            0,
        ));
    }
    request
}

/// A device, its link's mode, and then rules of eight bytes. They meet two writes and two reads
/// that may wait together, their aborts, and a reset.
pub fn ports(input: &[u8]) {
    use DeviceAttribute as A;
    let Some((&[choice, mode], rules)) = input.split_first_chunk() else {
        return;
    };
    let (device, protocol) = device(choice);
    for (attribute, value) in [
        (A::FrameCounter, pick(&["1", "0"], mode)),
        (A::OffsetCheck, pick(&["1", "0"], mode >> 1)),
        (A::LostResponse, pick(&["report", "timeout"], mode >> 2)),
        (A::Retries, pick(&["standard", "emdp", "off"], mode >> 4)),
    ] {
        device.set(attribute, value.as_bytes()).unwrap();
    }
    for bytes in rules.chunks_exact(RULE_BYTES).take(8) {
        let _refused = device.store_faults(rule(bytes).as_bytes(), protocol);
    }
    let settings = device.settings();
    let protect = u8::from(settings.pi_type == PiType::Type1 && mode & 8 != 0) << 5;
    let cdb = |opcode| match settings.device_type {
        DeviceType::Tape => vec![opcode, 0, 0, 2 * BLOCKS, 0, 0],
        _ => vec![opcode | 0x20, protect, 0, 0, 0, 0, 0, 0, BLOCKS, 0],
    };
    let (cdbs, data) = (
        [0x0a, 0x08, 0x0a, 0x08].map(cdb),
        &mut [0x2a; BLOCKS as usize * 512],
    );
    let submit = |cdb: &Vec<u8>| device.submit(0, &mut request(&device, cdb, data), &|| 0, None);
    let all: Vec<_> = cdbs.iter().map(submit).collect();
    for (submitted, cdb) in all.into_iter().zip(&cdbs) {
        let completion = match submitted {
            Submitted::Ran(completion) => completion,
            Submitted::Waiting(it) => device.resume(it, &mut request(&device, cdb, data), None),
        };
        match completion {
            Completion::Done { residual, .. } => assert!(residual <= data.len()),
            Completion::Pending(pending) => _ = device.abort(pending),
            Completion::NoConnect => panic!("no frame cuts the power"),
        }
    }
    device.reset(Reset::LogicalUnit);

    // Whatever has happened, a hard reset leaves a link that works.
    device.store_faults(b"clear", protocol).unwrap();
    assert!(device.reset(Reset::Hard));
    let mut inquiry = Request::plain(&[0x12, 0, 0, 0, 36, 0], Direction::In, &mut data[..36]);
    let Completion::Done { response, residual } = device.execute(0, &mut inquiry) else {
        panic!("INQUIRY gets no answer");
    };
    assert_eq!((response.status, residual), (Status::GOOD, 0));
}
