// SPDX-License-Identifier: GPL-2.0

//! COMPARE AND WRITE.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use vsas_model::host::hba::Request;
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb, FUA};
use vsas_model::scsi::pi::Tuple;
use vsas_model::scsi::sense::Sense;

use super::{cut_and_restart, in_file, KINDS};
use crate::checker::{explore, LINK_FATES};
use crate::memory_files::{self as files, Contents};
use crate::rig::{cdb, code, pattern, status, Rig};

fn command(lba: u64, blocks: usize) -> BlockCommand {
    BlockCommand::new(Verb::CompareAndWrite, lba, blocks as u32)
}

fn swap<P: Platform>(rig: &Rig<P>, queue: usize, old: &[u8], new: &[u8]) -> Result<(), Sense> {
    let (cdb, data) = (
        cdb(command(5, old.len() / rig.block_size())),
        &mut [old, new].concat(),
    );
    status(
        rig.device
            .execute(queue, &mut Request::plain(&cdb, Direction::Out, data)),
    )
}

fn writes_only_what_matches<P: Platform>(rig: &Rig<P>) {
    let len = 255 * rig.block_size();
    let (zeros, first, second) = (vec![0; len], pattern(1, len), pattern(2, len));
    swap(rig, 0, &zeros, &first).unwrap();
    let mut almost = first.clone();
    almost[len - 27] ^= 1;
    let sense = swap(rig, 0, &almost, &second).unwrap_err();
    assert_eq!(
        (sense.to_string(), sense.information),
        ("0E/1D/00".into(), Some(len as u64 - 27))
    );
    assert!(rig.read(5, 255).unwrap() == first);
    swap(rig, 0, &first, &second).unwrap();
    assert!(rig.read(5, 255).unwrap() == second);
    rig.command(&cdb(command(5, 0))).unwrap();
    assert_eq!(
        code(rig.data_out(&cdb(command(1 << 40, 1)), &first)),
        "05/21/00"
    );
}

#[test]
fn it_cannot_compare_a_bad_block_and_so_does_not_heal_it() {
    for rule in ["until=rewrite", "op=read"] {
        let rig = Rig::new("");
        rig.fault(&format!("medium_error lba=6 {rule}"));
        let sense = swap(&rig, 0, &[0; 1024], &[1; 1024]).unwrap_err();
        assert_eq!(
            (sense.to_string(), sense.information),
            ("03/11/00".into(), Some(6))
        );
        assert_eq!(rig.read(5, 1).unwrap(), [0; 512]);
        assert_eq!(code(rig.read(6, 1)), "03/11/00");
    }
}

#[test]
fn it_writes_only_what_matches_on_each_kind_of_medium() {
    for kind in KINDS {
        for format in [
            "pi_type=0",
            "protocol=fcp",
            "block_size=4096 write_cache_mb=1",
        ] {
            writes_only_what_matches(&Rig::new(&format!("{kind} {format}")));
        }
        files::reset(Contents::new());
        writes_only_what_matches(&in_file(&format!("{kind} size_mb=1")));
    }
}

#[test]
fn it_checks_the_stored_tuples_and_those_that_it_writes() {
    let block = |byte, reference| {
        let guard = Hosted::crc_t10dif(&[byte; 512]);
        let tuple = Tuple {
            guard,
            app: 0,
            reference,
        };
        [&[byte; 512][..], &tuple.to_bytes()].concat()
    };
    for kind in KINDS {
        let rig = Rig::new(kind);
        let protected = cdb(BlockCommand {
            protect: 1,
            ..command(5, 2)
        });
        let send = |blocks: [(u8, u32); 4]| {
            rig.data_out(
                &protected,
                &blocks.map(|(byte, tag)| block(byte, tag)).concat(),
            )
        };
        rig.write(5, &[1; 1024]).unwrap();
        assert_eq!(code(send([(1, 5), (1, 6), (2, 5), (2, 7)])), "0B/10/03");
        assert_eq!(
            send([(1, 5), (3, 6), (2, 5), (2, 6)])
                .unwrap_err()
                .information,
            Some(520)
        );
        send([(1, 0), (1, 0), (2, 5), (2, 6)]).unwrap();
        assert_eq!(rig.read(5, 2).unwrap(), [2; 1024]);
        rig.fault("flip at=media lba=6 field=guard");
        assert_eq!(code(send([(2, 5), (2, 6), (3, 5), (3, 6)])), "0B/10/01");
        assert_eq!(rig.read(5, 1).unwrap(), [2; 512]);
    }
}

#[test]
fn it_is_volatile_without_fua() {
    for (flags, found) in [(0, 0), (FUA, 1)] {
        let rig = Rig::new("write_cache_mb=1");
        let command = cdb(BlockCommand {
            flags,
            ..command(5, 1)
        });
        rig.data_out(&command, &[[0; 512], [1; 512]].concat())
            .unwrap();
        cut_and_restart(&rig);
        assert_eq!(rig.read(5, 1).unwrap(), [found; 512]);
    }
}

#[test]
fn no_two_lost_frames_make_it_miscompare_or_write_a_part() {
    for protocol in ["protocol=ssp", "protocol=fcp"] {
        let rig = Rig::new(&format!("size_mb=1 {protocol}"));
        let (old, new) = (pattern(1, 2048), pattern(2, 2048));
        let runs = explore(2, LINK_FATES, |script| {
            rig.power_on();
            rig.write(5, &old).unwrap();
            let data = &mut [&old[..], &new].concat();
            let completion = rig.execute(&cdb(command(5, 4)), Direction::Out, data, Some(script));
            assert_eq!(code(status(completion)), "GOOD");
            assert!(rig.read(5, 4).unwrap() == new);
        });
        assert!(runs > 100);
    }
}

/// Each counter is in all of 64 blocks, so that a step takes long enough to be overtaken.
#[test]
fn hosts_and_queues_that_count_with_it_lose_no_step() {
    const STEPS: u64 = 150;
    let blocks = |count: u64| count.to_be_bytes().repeat(64 * 64);
    for kind in KINDS {
        let first = Rig::new(kind);
        let second = first.second_path("protocol=fcp");
        thread::scope(|scope| {
            for (rig, queue) in [(&first, 0), (&first, 1), (&second, 0), (&second, 1)] {
                scope.spawn(move || {
                    let mut steps = 0;
                    while steps < STEPS {
                        let old = rig.read(5, 64).unwrap();
                        let count = u64::from_be_bytes(old[..8].try_into().unwrap());
                        assert!(old == blocks(count), "a read saw half a step");
                        match code(swap(rig, queue, &old, &blocks(count + 1))).as_str() {
                            "GOOD" => steps += 1,
                            other => assert_eq!(other, "0E/1D/00"),
                        }
                    }
                });
            }
        });
        assert!(first.read(5, 64).unwrap() == blocks(4 * STEPS));
    }
}

/// The other host writes back what it finds, so it can undo a plain write only by overtaking it.
#[test]
fn a_plain_write_never_falls_between_its_two_halves() {
    let first = Rig::new("");
    let (second, is_over) = (first.second_path(""), AtomicBool::new(false));
    let is_undone = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                let found = second.read(5, 64).unwrap();
                let _may_miscompare = swap(&second, 0, &found, &found);
            }
        });
        let is_undone = (0..3000).any(|seed| {
            let data = pattern(seed, 512);
            first.write(5, &data).is_err() || (0..4).any(|_| first.read(5, 1).as_ref() != Ok(&data))
        });
        is_over.store(true, Relaxed);
        is_undone
    });
    assert!(!is_undone);
}
