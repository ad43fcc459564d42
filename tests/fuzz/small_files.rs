// SPDX-License-Identifier: GPL-2.0

//! The parsers of the files of zones and of reservations.

use vsas_model::device::Device;
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::zone::{report_cdb, ZoneAction};

use crate::memory_files::{self as files, InMemory};
use crate::shared_unit::full_status;
use crate::{ask, open, send, write_and_read};

const SECTOR: usize = 512;

fn crc(data: &[u8]) -> [u8; 4] {
    (!InMemory::crc32c(!0, data)).to_be_bytes()
}

/// The input is options, and then edits of three bytes to a sound file: an offset and a value.
/// `mend` gets each sector with its number, since a fuzzer cannot guess a checksum.
fn edited(sound: &[u8], input: &[u8], mend: fn(usize, &mut [u8])) -> Option<Vec<u8>> {
    let (&options, edits) = input.split_first()?;
    let mut file = sound.to_vec();
    for edit in edits.chunks_exact(3) {
        file[usize::from(u16::from_be_bytes([edit[0], edit[1]])) % sound.len()] = edit[2];
    }
    if options & 1 != 0 {
        (file.chunks_exact_mut(SECTOR).enumerate()).for_each(|(index, it)| mend(index, it));
    }
    if options & 2 != 0 {
        file.resize(usize::from(options >> 2) * 24, 0);
    }
    Some(file)
}

fn mend_header(sector: &mut [u8]) {
    let checksum = crc(&sector[16..]);
    sector[12..16].copy_from_slice(&checksum);
}

/// A refusal must change no file, and what `state` sees must outlive the power.
fn open_beside_image(
    name: &str,
    file: Vec<u8>,
    size: usize,
    state: fn(&Device<InMemory>) -> Vec<u8>,
) {
    let contents = [("/disk".into(), vec![0; size]), (name.into(), file)];
    files::reset(contents.clone().into());
    let Some(device) = open("pi_type=0") else {
        return assert!(files::contents() == contents.into());
    };
    let before = state(&device);
    device.power_off();
    let device = open("").unwrap();
    assert_eq!(state(&device), before);
    write_and_read(&device);
    send(
        &device,
        &ZoneAction::Close.cdb(None),
        Direction::None,
        &mut [],
    );
}

pub fn zone_file(input: &[u8]) {
    let mend = |index, sector: &mut [u8]| match index {
        0 => mend_header(sector),
        _ => {
            let (entries, checksum) = sector.split_at_mut(SECTOR - 4);
            checksum.copy_from_slice(&crc(entries));
        }
    };
    let zones = |device: &Device<InMemory>| match device.settings().zones.is_zoned() {
        true => ask(device, &report_cdb(0, 1024, 0), 1024),
        false => Vec::new(),
    };
    if let Some(file) = edited(include_bytes!("../fixtures/disk-v1.vszn"), input, mend) {
        open_beside_image("/disk.vszn", file, 3 << 20, zones);
    }
}

pub fn reservation_file(input: &[u8]) {
    let sound = include_bytes!("../fixtures/reservations-v1.vspr");
    if let Some(file) = edited(sound, input, |_, sector| mend_header(sector)) {
        open_beside_image("/disk.vspr", file, 64 * SECTOR, full_status);
    }
}
