// SPDX-License-Identifier: GPL-2.0

//! The parser of the side files of a disk and of an array's members.

use vsas_model::device::Device;
use vsas_model::platform::file::FileError;
use vsas_model::platform::Platform;

use crate::memory_files::{self as files, Contents, InMemory};
use crate::{open, write_and_read};

const SECTOR: usize = 512;
const TABLE_SIZE: usize = SECTOR + 8192 * 12;
/// The input edits only the start of a header, a label or a table's entries.
const PLACES: [usize; 4] = [0, SECTOR, 2 * SECTOR, SECTOR + TABLE_SIZE];

/// A fuzzer cannot guess them, and would get no further.
fn mend_checksums(side_file: &mut [u8]) {
    let crc = |data: &[u8]| (!InMemory::crc32c(!0, data)).to_be_bytes();
    let Some((header, tables)) = side_file.split_at_mut_checked(SECTOR) else {
        return;
    };
    let checksum = crc(&header[16..]);
    header[12..16].copy_from_slice(&checksum);
    for table in tables.chunks_exact_mut(TABLE_SIZE) {
        let (label, entries) = table.split_at_mut(SECTOR);
        label[12..16].copy_from_slice(&crc(entries));
        let checksum = crc(&label[..SECTOR - 4]);
        label[SECTOR - 4..].copy_from_slice(&checksum);
    }
}

fn power_on(is_array: bool) -> Option<Device<InMemory>> {
    open(if is_array { "type=array" } else { "" })
}

/// Options, and then edits of three bytes to a sound side file: a place, an offset and a value.
pub fn disk_files(input: &[u8]) {
    let Some((&options, edits)) = input.split_first() else {
        return;
    };
    let [is_array, is_closed, mends, resizes] = [0, 1, 2, 3].map(|bit| (options >> bit) & 1 != 0);
    let images: &[&str] = if is_array {
        &["/disk.1", "/disk.2"]
    } else {
        &["/disk"]
    };
    let image = |name: &&str| (name.to_string(), vec![7; 64 * SECTOR]);
    files::reset(images.iter().map(image).collect());
    let device = power_on(is_array).unwrap();
    write_and_read(&device);
    if is_closed {
        device.power_off();
    }

    let mut contents: Contents = files::contents();
    let side_file = contents.get_mut(&format!("{}.vsas", images[0])).unwrap();
    if resizes {
        side_file.resize(
            SECTOR * usize::from(options >> 6) + TABLE_SIZE * usize::from((options >> 4) & 3),
            0,
        );
    }
    for edit in edits.chunks_exact(3) {
        let offset = PLACES[usize::from(edit[0]) % PLACES.len()] + usize::from(edit[1]);
        vsas_model::bytes::copy(side_file, offset, &edit[2..]);
    }
    if mends {
        mend_checksums(side_file);
    }
    // A medium that is still being made gets its recorded size, and these files are in memory.
    files::reset(contents.clone());
    files::fail(|_, call| matches!(call, files::Call::SetSize).then_some(FileError::Full));
    let Some(device) = power_on(is_array) else {
        return assert!(files::contents() == contents);
    };
    assert!(images
        .iter()
        .all(|&it| files::contents()[it] == contents[it]));
    files::stop_failing();
    write_and_read(&device);
    device.power_off();
    assert!(power_on(is_array).is_some());
}
