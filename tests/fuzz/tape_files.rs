// SPDX-License-Identifier: GPL-2.0

//! The parsers of a tape's image and of its side file.

use std::iter::once;

use vsas_model::platform::Platform;
use vsas_model::settings::{DeviceSettings, DeviceType};
use vsas_model::store::backing::{Backing, MediumError};
use vsas_model::store::boxed::Boxed;
use vsas_model::store::fitting::{ChosenAttributes, Fitting};
use vsas_model::store::side_header::SideHeader;
use vsas_model::store::tape::spool::Spool;
use vsas_model::store::tape::TapeFile;

use crate::memory_files::{self as files, Contents, InMemory};

const IMAGE: &str = "/tape";

fn open() -> Result<Boxed<InMemory, TapeFile<InMemory>>, MediumError> {
    let mut settings = DeviceSettings {
        device_type: DeviceType::Tape,
        ..DeviceSettings::default()
    };
    let mut fitting = Fitting::new(&mut settings, ChosenAttributes::default());
    let cost = |length: Option<u64>| length.unwrap_or(0);
    TapeFile::open(Backing::new(IMAGE.as_bytes()), &mut fitting, cost)
}

/// A fuzzer cannot guess them, and would get no further.
fn mend_checksums(side_file: &mut [u8]) {
    let crc = |data: &[u8]| (!InMemory::crc32c(!0, data)).to_be_bytes();
    let Some((header, entries)) = side_file.split_at_mut_checked(SideHeader::SIZE) else {
        return;
    };
    let checksum = crc(&header[16..]);
    header[12..16].copy_from_slice(&checksum);
    for (entry, number) in entries.chunks_exact_mut(24).zip(0u64..) {
        let checksum = crc(&[&number.to_be_bytes(), &entry[..20]].concat());
        entry[20..].copy_from_slice(&checksum);
    }
}

/// The data of each object that can be read.
fn read_all(tape: &mut TapeFile<InMemory>) -> Vec<Option<Vec<u8>>> {
    tape.begin_reading(u64::MAX);
    let numbers = 0..tape.objects();
    let read = |number| {
        let mut data = Vec::new();
        let result = tape.read(number, |piece| data.extend(piece));
        result.ok().map(|_| data)
    };
    numbers.map(read).collect()
}

/// Whether to mend the checksums, where to write, the image's length, the image, and the side file.
pub fn tape_files(input: &[u8]) {
    let [mend, position, length, rest @ ..] = input else {
        return;
    };
    let (image, side_file) = rest.split_at(rest.len().min((*length).into()));
    let mut side_file = side_file.to_vec();
    if mend & 1 == 1 {
        mend_checksums(&mut side_file);
    }
    let mut contents = Contents::from([(IMAGE.into(), image.into())]);
    contents.extend((!side_file.is_empty()).then(|| (format!("{IMAGE}.vsas"), side_file)));
    files::reset(contents.clone());

    let mut tape = match open() {
        Ok(tape) => tape,
        Err(error) => {
            let sentence = error.about(IMAGE.as_bytes()).to_string();
            assert!(!sentence.contains(char::is_control));
            return assert_eq!(files::contents(), contents);
        }
    };
    let mut objects = read_all(&mut tape);
    assert_eq!(files::contents()[IMAGE], image);

    objects.truncate((*position).into());
    tape.erase_from(objects.len() as u64).unwrap();
    tape.append(&Spool::default(), once(0..0)).unwrap();
    tape.flush().unwrap();
    objects.push(Some(Vec::new()));
    drop(tape);
    match open() {
        Ok(mut tape) => assert_eq!(read_all(&mut tape), objects),
        // The erasure has left only damaged records.
        Err(_) => assert!(objects.contains(&None) && objects.iter().flatten().all(Vec::is_empty)),
    }
}
