// SPDX-License-Identifier: GPL-2.0

//! What each fuzz target does with its input. A panic is a finding: in the module it would be an oops.

mod disk_files;
mod enclosure;
mod listed_commands;
#[path = "../model/memory_files.rs"]
mod memory_files;
mod ports;
mod settings;
mod shared_unit;
mod small_files;
mod tape_files;
mod tool;

pub use disk_files::disk_files;
pub use enclosure::{ses_pages, smp_frames};
pub use listed_commands::listed_commands;
pub use ports::ports;
pub use settings::{settings, trace_control};
pub use shared_unit::{port_groups, reservations};
pub use small_files::{reservation_file, zone_file};
pub use tape_files::tape_files;
pub use tool::{arguments, match_log, replay_ids, saved_trace};

use vsas_model::device::{Completion, Device, PowerOnError};
use vsas_model::fault::parse::{lines, Statement};
use vsas_model::host::hba::Request;
use vsas_model::hosted::Hosted;
use vsas_model::link::fcp::decode::DecodedFcpFrame;
use vsas_model::link::ssp::frame::Header;
use vsas_model::link::ssp::iu::{CommandIu, ResponseIu, TaskIu, TransferReady};
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::sense::Sense;
use vsas_model::scsi::Status;
use vsas_model::settings::{DeviceAttribute, HostSettings, Protocol};
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;

use memory_files::InMemory;

/// One of each kind of device, by the low bits of `choice`. The highest gives it a write cache,
/// and the next gives a disk zones.
fn device(choice: u8) -> (Device<Hosted>, Protocol) {
    let kinds: [(&[u8], &[u8]); 6] = [
        (b"disk", b"0"),
        (b"disk", b"1"),
        (b"disk", b"2"),
        (b"disk", b"3"),
        (b"tape", b"0"),
        (b"array", b"1"),
    ];
    let (device_type, pi_type) = kinds[usize::from(choice >> 1) % kinds.len()];
    let protocol = if choice & 1 == 0 {
        Protocol::Ssp
    } else {
        Protocol::Fcp
    };
    let device = Device::new("fuzz", 1).unwrap();
    device.set(DeviceAttribute::Type, device_type).unwrap();
    device.set(DeviceAttribute::PiType, pi_type).unwrap();
    device.set(DeviceAttribute::SizeMb, b"1").unwrap();
    if choice & 0x40 != 0 && device_type == b"disk" {
        device.set(DeviceAttribute::SizeMb, b"4").unwrap();
        device.set(DeviceAttribute::ZoneSizeMb, b"1").unwrap();
        device.set(DeviceAttribute::MaxOpenZones, b"2").unwrap();
        device
            .set(DeviceAttribute::ConventionalZones, b"1")
            .unwrap();
    }
    if choice >= 0x80 && device_type != b"tape" {
        device.set(DeviceAttribute::WriteCacheMb, b"1").unwrap();
    }
    device
        .power_on(
            &HostSettings {
                protocol,
                ..HostSettings::new(1)
            },
            Address::of_host(1),
        )
        .unwrap();
    send(&device, &[0; 6], Direction::None, &mut []);
    (device, protocol)
}

/// Takes `key=value` words.
fn set<P: Platform>(device: &Device<P>, attributes: &str) {
    for (key, value) in attributes.split(' ').flat_map(|it| it.split_once('=')) {
        let attribute = DeviceAttribute::from_word(key).unwrap();
        device.set(attribute, value.as_bytes()).unwrap();
    }
}

/// A device on the files of `/disk`, or `None` if they are refused.
fn open(attributes: &str) -> Option<Device<InMemory>> {
    let device = Device::<InMemory>::new("fuzz", 1).unwrap();
    set(&device, &format!("{attributes} backing=/disk"));
    if let Err(error) = device.power_on(&HostSettings::new(1), Address::of_host(1)) {
        let PowerOnError::Refused(error) = error else {
            panic!("the files are not to blame: {error:?}");
        };
        device.target().explain(&error, |it| assert_printable(it));
        return None;
    }
    send(&device, &[0; 6], Direction::None, &mut []);
    Some(device)
}

/// A further path to the unit of `first`. A host with an even number is on Fibre Channel.
fn path_to<P: Platform>(first: &Device<P>, serial: u32, host: u32) -> Device<P> {
    let device = Device::new("fuzz", serial).unwrap();
    device.reach_unit_of(Some(first)).unwrap();
    let settings = HostSettings {
        protocol: [Protocol::Fcp, Protocol::Ssp][host as usize % 2],
        ..HostSettings::new(1)
    };
    device.power_on(&settings, Address::of_host(host)).unwrap();
    send(&device, &[0; 6], Direction::None, &mut []);
    device
}

/// Returns whether it ended with GOOD.
fn send<P: Platform>(
    device: &Device<P>,
    cdb: &[u8],
    direction: Direction,
    data: &mut [u8],
) -> bool {
    let room = data.len();
    let mut request = Request::plain(cdb, direction, data);
    let Completion::Done { response, residual } = device.execute(0, &mut request) else {
        return false;
    };
    assert!(residual <= room);
    let has_no_sense = [
        Status::GOOD,
        Status::RESERVATION_CONFLICT,
        Status::BUSY,
        Status::TASK_SET_FULL,
    ];
    assert!(has_no_sense.contains(&response.status) || response.sense().is_some());
    response.status == Status::GOOD
}

/// The answer to a command that must succeed, once the unit attentions are out of the way.
fn ask<P: Platform>(device: &Device<P>, cdb: &[u8], room: usize) -> Vec<u8> {
    let mut data = vec![0; room];
    assert!((0..16).any(|_| send(device, cdb, Direction::In, &mut data)));
    data
}

/// Splits off a piece that follows a byte with its length.
fn take_piece<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (&len, rest) = input.split_first()?;
    let piece;
    (piece, *input) = rest.split_at(rest.len().min(len.into()));
    Some(piece)
}

/// A message must stay on its line of the log.
fn assert_printable(message: impl ToString) {
    assert!(!message.to_string().contains(char::is_control));
}

fn write_and_read<P: Platform>(device: &Device<P>) {
    send(
        device,
        &[0x0a, 0, 0, 0, 9, 0],
        Direction::Out,
        &mut [1; 4608],
    );
    send(
        device,
        &[0x08, 0, 0, 0, 9, 0],
        Direction::In,
        &mut [0; 4608],
    );
}

pub fn frames(input: &[u8]) {
    if let Some(header) = Header::parse(input) {
        assert_eq!(Header::parse(&header.encode()), Some(header));
    }
    if let Some(answer) = ResponseIu::parse(input) {
        assert_eq!(ResponseIu::parse(answer.encode().bytes()), Some(answer));
    }
    let _ = (
        CommandIu::parse(input),
        TaskIu::parse(input),
        TransferReady::parse(input),
        Sense::decode(input),
    );
    for length in [input.len(), 2072] {
        let _ = DecodedFcpFrame::parse(input, length).map(|frame| frame.to_string());
    }
}

/// A device, then commands of 64 bytes: a CDB, a direction, a length and the data's pattern.
pub fn cdbs(input: &[u8]) {
    let Some((&choice, commands)) = input.split_first() else {
        return;
    };
    let (device, _) = device(choice);
    for command in commands.chunks_exact(64).take(8) {
        let (cdb, rest) = command.split_at(32);
        let direction = [Direction::None, Direction::In, Direction::Out][usize::from(rest[0] % 3)];
        let length = u16::from_le_bytes([rest[1], rest[2]]).into();
        let mut data = rest[3..].repeat(length / rest[3..].len() + 1);
        send(&device, cdb, direction, &mut data[..length]);
    }
}

/// A device, then the parameter list of both sizes of MODE SELECT.
pub fn mode_pages(input: &[u8]) {
    let Some((&choice, list)) = input.split_first() else {
        return;
    };
    let (device, _) = device(choice);
    let [high, low] = (list.len() as u16).to_be_bytes();
    send(
        &device,
        &[0x15, 0x10, 0, 0, low, 0],
        Direction::Out,
        &mut list.to_vec(),
    );
    send(
        &device,
        &[0x55, 0x10, 0, 0, 0, 0, 0, high, low, 0],
        Direction::Out,
        &mut list.to_vec(),
    );
    send(
        &device,
        &[0x5a, 0, 0x3f, 0xff, 0, 0, 0, 4, 0, 0],
        Direction::In,
        &mut [0; 1024],
    );
    write_and_read(&device);
}

/// A device, then rules for it, which then meet a write and a read.
pub fn rules(input: &[u8]) {
    let Some((&choice, text)) = input.split_first() else {
        return;
    };
    let mut any_rule = false;
    for line in lines(text, None) {
        match line.map(|line| line.statement) {
            Ok(Statement::Add(rule)) => {
                let listed = rule.to_string();
                assert_eq!(
                    lines(listed.as_bytes(), None)
                        .next()
                        .unwrap()
                        .unwrap()
                        .statement,
                    Statement::Add(rule)
                );
                any_rule = true;
            }
            Ok(Statement::Clear) => {}
            Err(error) => return assert_printable(error),
        }
    }
    if any_rule {
        let (device, protocol) = device(choice);
        if device.store_faults(text, protocol).is_ok() {
            write_and_read(&device);
        }
    }
}

/// A device, then commands for its recording, each of which meets a write and a read.
pub fn recording(input: &[u8]) {
    let Some((&choice, text)) = input.split_first() else {
        return;
    };
    let (device, _) = device(choice);
    for line in text.split(|&byte| byte == b'\n').take(16) {
        if let Err(error) = device.store_recording(line) {
            assert_printable(error);
        }
        write_and_read(&device);
    }
}
