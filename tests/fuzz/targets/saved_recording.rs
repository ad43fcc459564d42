// SPDX-License-Identifier: GPL-2.0

//! A file that `vsasctl crash --load` reads, and all that is then made of it.

#![no_main]

use std::fs;

use crc_fast::{checksum, CrcAlgorithm};
use tempfile::NamedTempFile;
use vsasctl::crash::contents::Digests;
use vsasctl::crash::count::Count;
use vsasctl::crash::id::Ids;
use vsasctl::crash::plan::Plan;
use vsasctl::crash::saved::Saved;
use vsasctl::crash::space::Space;
use vsasctl::crash::{picture, report};

/// Makes the header's length and checksum right, which no mutation would.
fn seal(file: &mut [u8]) {
    if let Some((header, body)) = file.split_at_mut_checked(32) {
        let fields = [body.len() as u64, checksum(CrcAlgorithm::Crc64Nvme, body)];
        header[16..].copy_from_slice(fields.map(u64::to_le_bytes).as_flattened());
    }
}

fn load(bytes: &[u8]) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    let Ok(saved) = Saved::open(file.path()) else {
        return;
    };
    let digests = Digests::read(&saved.history, &saved).unwrap();
    let space = Space::new(saved.history.clone(), &digests);
    let (ids, count) = (Ids::new(&space), Count::of(&space));
    for (tried, (_, state)) in (1..).zip(Plan::new(&space, 10, 0)) {
        assert!(count.exact.is_none_or(|all| tried <= all));
        assert_eq!(ids.parse(&ids.of(&state)).unwrap().key(), state.key());
        let text =
            report::describe_state(&space, &state) + &picture::draw(&space, Some(&state), "");
        assert!(!text.contains(|c: char| c.is_control() && c != '\n'));
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut sealed = input.to_vec();
    seal(&mut sealed);
    load(input);
    load(&sealed);
});
