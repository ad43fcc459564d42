// SPDX-License-Identifier: GPL-2.0

//! The text of attributes, and of the file `trace`.

use vsas_model::device::Device;
use vsas_model::platform::file::FileError;
use vsas_model::settings::{read_neighbour, read_path_to, read_value};
use vsas_model::settings::{DeviceAttribute, HostAttribute, HostSettings};
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;
use vsas_model::trace::{Header, Record};

use crate::memory_files::{self as files, Call, InMemory};
use crate::{assert_printable, device, write_and_read};

/// A refusal must change nothing, and what an attribute shows must be taken again.
fn set_on_device(device: &Device<InMemory>, attribute: DeviceAttribute, text: &[u8]) {
    let shown = || {
        let mut text = String::new();
        device.show(attribute, &mut text).unwrap();
        text
    };
    let before = device.settings();
    if let Err(error) = device.set(attribute, text) {
        assert_printable(error);
        return assert!(device.settings() == before);
    }
    let value = shown();
    assert_printable(value.trim_end_matches('\n'));
    device.set(attribute, value.as_bytes()).unwrap();
    assert_eq!(shown(), value);
}

/// Lines of a byte that chooses an attribute, and its value. An empty line turns the power on.
pub fn settings(input: &[u8]) {
    // A file of 16 TiB would be in memory.
    files::reset(Default::default());
    files::fail(|_, call| matches!(call, Call::SetSize).then_some(FileError::Full));
    let (device, mut host) = (Device::new("fuzz", 1).unwrap(), HostSettings::new(1));
    for line in input.split(|&byte| byte == b'\n').take(16) {
        let Some((&choice, text)) = line.split_first() else {
            if device.power_on(&host, Address::of_host(1)).is_ok() {
                write_and_read(&device);
            }
            continue;
        };
        let result = match usize::from(choice) {
            index @ ..128 => {
                let all = DeviceAttribute::ALL;
                set_on_device(&device, all[index % all.len()], text);
                continue;
            }
            253 => read_value("path_to", text, |it| read_path_to(it).map(drop)),
            254 => read_value("lun_on", text, |it| read_neighbour(it).map(drop)),
            255 => device.store_stats(text),
            index => host.set(HostAttribute::ALL[index % HostAttribute::ALL.len()], text),
        };
        result.unwrap_or_else(assert_printable);
    }
}

/// A device, then commands for its trace, each of which meets a write and a read with a fault.
pub fn trace_control(input: &[u8]) {
    let Some((&choice, text)) = input.split_first() else {
        return;
    };
    let (device, protocol) = device(choice);
    (device.store_faults(b"corrupt frame=data every=11", protocol)).unwrap();
    for line in text.split(|&byte| byte == b'\n').take(8) {
        match device.trace.store(line) {
            Ok(()) => write_and_read(&device),
            Err(error) => assert_printable(error),
        }
    }
    let mut text = String::new();
    device.trace.show(&mut text).unwrap();
    let mut lines = text.lines();
    let header = lines.next().and_then(Header::parse).unwrap().unwrap();
    let records = lines.inspect(|it| assert_eq!(&it.parse::<Record>().unwrap().to_string(), it));
    assert_eq!(records.count() as u64, header.records);
}
