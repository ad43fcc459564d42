// SPDX-License-Identifier: GPL-2.0

//! A full or failing filesystem under a powered medium.

use std::cell::Cell;
use std::rc::Rc;

use vsas_model::platform::file::FileError;

use super::*;
use crate::memory_files::Call;

/// Fails the call with this number, and with `lasts` all later ones. Tells whether it came to that.
fn fail_change(number: usize, lasts: bool, error: FileError) -> Rc<Cell<bool>> {
    let (has_fired, mut calls) = (Rc::new(Cell::new(false)), 0);
    let flag = has_fired.clone();
    files::fail(move |_, call| {
        calls += usize::from(!matches!(call, Call::Read(_)));
        let fails = !matches!(call, Call::Read(_)) && (calls == number || lasts && calls > number);
        flag.set(flag.get() || fails);
        fails.then_some(error)
    });
    has_fired
}

#[test]
fn a_failure_at_any_point_gives_a_sense_code_and_spares_the_other_blocks() {
    for (lasts, error, sense) in [
        (true, FileError::Full, "07/27/07"),
        (false, FileError::IO, "03/0C/00"),
    ] {
        for is_unmap in [false, true] {
            let fired =
                (1..).take_while(|&number| fail_one_command(number, lasts, error, sense, is_unmap));
            assert!(fired.count() >= 7);
        }
    }
}

fn fail_one_command(
    number: usize,
    lasts: bool,
    error: FileError,
    sense: &str,
    is_unmap: bool,
) -> bool {
    files::reset(foreign(vec![7; 8 * 512]));
    let rig = open("");
    write_tagged(&rig, 0, 8, 1, 0).unwrap();
    rig.power_on();
    let old = blocks(&rig, 0, 8);
    let has_fired = fail_change(number, lasts, error);
    let result = match is_unmap {
        true => unmap(&rig, &[(2, 4)]).and_then(|()| rig.command(&SYNCHRONIZE_CACHE)),
        false => write_tagged(&rig, 2, 4, 2, FUA),
    };
    if !has_fired.get() {
        assert_eq!(result, Ok(()));
        return false;
    }
    assert_eq!(code(result), sense);
    assert!(files::take_log()[0].starts_with("\"/disk"));
    let check = |rig: &Rig<InMemory>| {
        rig.read(0, 8).unwrap();
        let found = blocks(rig, 0, 8);
        assert!(found[..2] == old[..2] && found[6..] == old[6..]);
    };
    check(&rig);
    let at_failure = synced();
    rig.device.power_off();
    for contents in [at_failure, synced(), files::contents()] {
        files::reset(contents);
        check(&open(""));
    }
    true
}

#[test]
fn a_table_that_could_not_be_added_is_added_by_the_next_write() {
    let fired = (1..).take_while(|&number| {
        files::reset(foreign(vec![7; 8 * 512]));
        let rig = open("");
        let has_fired = fail_change(number, false, FileError::Full);
        assert_eq!(write_tagged(&rig, 0, 1, 1, 0).is_err(), has_fired.get());
        files::stop_failing();
        write_tagged(&rig, 0, 2, 2, 0).unwrap();
        let written = blocks(&rig, 0, 8);
        rig.power_on();
        assert!(blocks(&rig, 0, 8) == written);
        has_fired.get()
    });
    assert!(fired.count() >= 5);
}

#[test]
fn no_flush_succeeds_after_one_has_failed() {
    files::reset(Contents::new());
    let rig = open("size_mb=1");
    write_tagged(&rig, 0, 8, 1, 0).unwrap();
    fail_change(1, false, FileError::IO);
    for _ in 0..2 {
        assert_eq!(code(rig.command(&SYNCHRONIZE_CACHE)), "03/0C/00");
    }
    assert_eq!(
        files::take_log()[1],
        "\"/disk\" has lost writes: an earlier sync failed"
    );
    rig.power_on();
    assert_eq!(rig.command(&SYNCHRONIZE_CACHE), Ok(()));
}

#[test]
fn a_file_that_cannot_be_read_gives_a_medium_error() {
    for (kind, name) in [("", IMAGE), ("", SIDE_FILE), (ARRAY, "/disk.2")] {
        files::reset(Contents::new());
        let rig = open(&format!("size_mb=1 {kind}"));
        write_tagged(&rig, 0, 8, 1, 0).unwrap();
        files::fail(move |file, _| (file == name).then_some(FileError::IO));
        let sense = rig.read(2, 1).unwrap_err();
        assert_eq!(
            (sense.to_string(), sense.information),
            ("03/11/00".into(), Some(2))
        );
        assert_eq!(files::take_log(), [format!("{name:?} gave an I/O error")]);
        files::stop_failing();
        rig.read(2, 1).unwrap();
        files::edit(|all| all.get_mut(name).unwrap().clear());
        assert_eq!(code(rig.read(2, 1)), "03/11/00");
    }
}

#[test]
fn a_medium_that_cannot_be_made_leaves_no_file() {
    for kind in ["", ARRAY] {
        let fired = (1..).take_while(|&number| {
            files::reset(Contents::new());
            fail_change(number, true, FileError::Full);
            let Err(refusal) = try_open(&format!("size_mb=1 {kind}")) else {
                return false;
            };
            assert!(refusal.ends_with("its filesystem has no space for it"));
            assert_eq!(files::contents().len(), 0);
            true
        });
        assert!(fired.count() >= 7);
    }
}
