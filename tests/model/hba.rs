// SPDX-License-Identifier: GPL-2.0

//! The HBA in every envelope, direction, type, guard and block size.

use vsas_model::device::Completion;
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::link::Direction;
use vsas_model::scsi::block::Verb;
use vsas_model::scsi::pi::{GuardKind, PiType, Tuple};
use vsas_model::scsi::sense::Sense;

use crate::protection::{command, read_raw, APP};
use crate::rig::{cdb, code, pattern, status, Rig};
use crate::tuples::{interleave, tuple_bytes, tuples};

const LBA: u64 = 13;
/// Enough for three bursts.
const BYTES: usize = 72 << 10;

struct Setup {
    rig: Rig,
    protection: Protection,
    data: Vec<u8>,
}

struct Outcome {
    status: Result<(), Sense>,
    residual: usize,
    data: Vec<u8>,
    tuples: Vec<u8>,
}

fn for_each_setup(test: impl Fn(Setup)) {
    use {Envelope::*, PiType::*};
    let on_the_wire = [Type1, Type2, Type3].into_iter();
    let protected = on_the_wire.flat_map(|pi_type| [(Dif, pi_type), (Both, pi_type)]);
    for (envelope, pi_type) in protected.chain([(Dix, Type0)]) {
        for host_guard in [GuardKind::Crc, GuardKind::Ip] {
            for interval in [512, 4096] {
                let protection = Protection::new(envelope, pi_type, interval, host_guard, LBA);
                println!("{protection:?}");
                test(Setup {
                    rig: Rig::new(&format!("pi_type={} block_size={interval}", pi_type as u8)),
                    protection,
                    data: pattern(1, BYTES),
                });
            }
        }
    }
}

impl Setup {
    fn blocks(&self) -> u32 {
        (BYTES / self.protection.interval) as u32
    }

    fn tuples(&self, guard: GuardKind, app: u16) -> Vec<Tuple> {
        tuples(guard, &self.data, self.protection.interval, app, LBA as u32)
    }

    fn host_tuples(&self) -> Vec<Tuple> {
        self.tuples(self.protection.host_guard, APP)
    }

    fn execute(&self, verb: Verb, mut data: Vec<u8>, mut tuples: Vec<u8>) -> Outcome {
        let protect = (self.protection.envelope != Envelope::Dix).into();
        if self.protection.envelope == Envelope::Dif {
            tuples.clear();
        }
        let cdb = cdb(command(&self.rig, verb, LBA, self.blocks(), protect));
        let direction = match verb {
            Verb::Read => Direction::In,
            _ => Direction::Out,
        };
        let mut request = Request {
            protection: Some(self.protection),
            tuples: &mut tuples[..],
            ..Request::plain(&cdb, direction, &mut data)
        };
        let completion = self.rig.device.execute(0, &mut request);
        let Completion::Done { residual, .. } = completion else {
            panic!("{completion:?}");
        };
        Outcome {
            status: status(completion),
            residual,
            data,
            tuples,
        }
    }

    fn write(&self, tuples: &[Tuple]) -> Outcome {
        self.execute(Verb::Write, self.data.clone(), tuple_bytes(tuples))
    }

    fn read(&self) -> Outcome {
        let tuples = vec![0xee; self.blocks() as usize * 8];
        self.execute(Verb::Read, vec![0xee; BYTES], tuples)
    }
}

#[test]
fn a_round_trip_leaves_crc_guards_on_the_medium_and_host_guards_in_memory() {
    for_each_setup(|setup| {
        let Protection {
            envelope,
            pi_type,
            host_guard,
            ..
        } = setup.protection;
        let written = setup.write(&setup.host_tuples());
        assert_eq!((written.status, written.residual), (Ok(()), 0));
        let mut stored = setup.tuples(GuardKind::Crc, APP);
        for tuple in stored.iter_mut().filter(|_| envelope == Envelope::Dif) {
            tuple.app = 0;
            tuple.reference *= u32::from(pi_type != PiType::Type3);
        }
        if envelope != Envelope::Dix {
            assert!(read_raw(&setup.rig, LBA, setup.blocks()) == interleave(&setup.data, &stored));
        }
        let read = setup.read();
        assert_eq!((read.status, read.residual), (Ok(()), 0));
        assert!(read.data == setup.data);
        let expected = match envelope {
            Envelope::Dif => Vec::new(),
            Envelope::Dix => setup.tuples(host_guard, 0),
            Envelope::Both => setup.host_tuples(),
        };
        assert_eq!(read.tuples, tuple_bytes(&expected));
        let converts = envelope == Envelope::Both && host_guard == GuardKind::Ip;
        assert_eq!(
            setup.rig.counter("guard_conversions"),
            u64::from(converts) * 2 * u64::from(setup.blocks())
        );
    });
}

#[test]
fn a_bad_host_tuple_stops_a_write_and_the_residue_is_true() {
    for_each_setup(|setup| {
        if setup.protection.envelope == Envelope::Dif {
            return;
        }
        let last = setup.blocks() as usize - 1;
        let mut given = setup.host_tuples();
        given[last].guard ^= 1;
        let outcome = setup.write(&given);
        assert_eq!(code(outcome.status), "05/10/01");
        assert_eq!(
            outcome.status.unwrap_err().information,
            Some(LBA + last as u64)
        );
        assert_eq!(setup.rig.counter("hba_guard_errors"), 1);
        let mut expected = setup.data.clone();
        expected[BYTES - outcome.residual..].fill(0);
        assert!((1..=BYTES / 2).contains(&outcome.residual));
        assert!(setup.rig.read(LBA, setup.blocks()).unwrap() == expected);

        let mut given = setup.host_tuples();
        given[last].reference ^= 1;
        let unchecked = setup.protection.pi_type == PiType::Type3;
        let expected = if unchecked { "GOOD" } else { "05/10/03" };
        assert_eq!(code(setup.write(&given).status), expected);
    });
}

#[test]
fn a_bad_block_from_the_drive_never_reaches_the_host() {
    for_each_setup(|setup| {
        if setup.protection.envelope == Envelope::Dix {
            return;
        }
        setup.write(&setup.host_tuples()).status.unwrap();
        setup
            .rig
            .fault(&format!("flip at=hba op=read lba={}", LBA + 9));
        let outcome = setup.read();
        assert_eq!(code(outcome.status), "05/10/01");
        assert_eq!(outcome.status.unwrap_err().information, Some(LBA + 9));
        let good = 9 * setup.protection.interval;
        assert_eq!(outcome.residual, BYTES - good);
        assert!(outcome.data[..good] == setup.data[..good]);
        assert!(outcome.data[good..].iter().all(|&byte| byte == 0xee));
    });
}

#[test]
fn an_unchecked_bad_guard_stays_bad_when_it_is_converted() {
    for_each_setup(|mut setup| {
        if setup.protection.envelope == Envelope::Both {
            setup.protection.check_guard = false;
            let mut given = setup.host_tuples();
            given[2].guard ^= 0x100;
            assert_eq!(code(setup.write(&given).status), "0B/10/01");
        }
    });
}

#[test]
fn the_application_tag_is_checked_on_request() {
    for_each_setup(|mut setup| {
        if setup.protection.envelope == Envelope::Both {
            setup.protection.check_app = Some(APP);
            assert_eq!(setup.write(&setup.host_tuples()).status, Ok(()));
            setup.protection.check_app = Some(!APP);
            assert_eq!(code(setup.write(&setup.host_tuples()).status), "05/10/02");
            assert_eq!(code(setup.read().status), "05/10/02");
        }
    });
}

#[test]
fn unwritten_blocks_pass_with_their_escape_tuples() {
    for_each_setup(|setup| {
        let outcome = setup.read();
        assert_eq!(outcome.status, Ok(()));
        assert!(outcome.data.iter().all(|&byte| byte == 0));
        if setup.protection.envelope == Envelope::Both {
            assert!(outcome.tuples.iter().all(|&byte| byte == 0xff));
        }
    });
}

#[test]
fn retransmission_keeps_blocks_and_tuples_together() {
    for_each_setup(|setup| {
        setup
            .rig
            .fault("drop frame=data op=write nth=40\ncorrupt frame=data op=read nth=40");
        assert_eq!(setup.write(&setup.host_tuples()).status, Ok(()));
        let outcome = setup.read();
        assert_eq!((outcome.status, outcome.residual), (Ok(()), 0));
        assert!(outcome.data == setup.data);
        assert_eq!(setup.rig.counter("faults_fired"), 2);
    });
}

#[test]
fn a_buffer_shorter_than_the_command_fails_a_write() {
    for_each_setup(|setup| {
        let short = setup.data[..BYTES - 100].to_vec();
        let outcome = setup.execute(Verb::Write, short, tuple_bytes(&setup.host_tuples()));
        assert_eq!(code(outcome.status), "05/0E/03");
    });
}

/// As after a FORMAT UNIT that the host has not heard of.
#[test]
fn a_drive_with_another_block_size_fails_every_command() {
    for protocol in ["ssp", "fcp"] {
        for_each_setup(|mut setup| {
            let grew = setup.protection.interval == 512;
            let size = if grew { 4096 } else { 512 };
            let pi_type = setup.protection.pi_type as u8;
            setup.rig = Rig::new(&format!(
                "protocol={protocol} pi_type={pi_type} block_size={size}"
            ));
            let read = setup.read();
            let expected = if grew { "0B/4B/08" } else { "0B/4B/00" };
            assert_eq!(
                (code(read.status).as_str(), read.residual),
                (expected, BYTES)
            );
            assert_ne!(code(setup.write(&setup.host_tuples()).status), "GOOD");
        });
    }
}

#[test]
fn without_tuples_only_an_exact_request_minds_the_length() {
    for protocol in ["ssp", "fcp"] {
        let rig = Rig::new(&format!("protocol={protocol} pi_type=0"));
        // The drive moves 1024 bytes.
        for (verb, direction, room, as_limit, as_exact) in [
            (Verb::Read, Direction::In, 1024, "GOOD", "GOOD"),
            (Verb::Read, Direction::In, 8192, "GOOD", "0B/4B/00"),
            (Verb::Read, Direction::In, 512, "GOOD", "0B/4B/08"),
            (Verb::Write, Direction::Out, 1024, "GOOD", "GOOD"),
            (Verb::Write, Direction::Out, 8192, "GOOD", "0B/4B/00"),
            (Verb::Write, Direction::Out, 512, "05/0E/03", "05/0E/03"),
        ] {
            let (cdb, mut data) = (cdb(command(&rig, verb, 0, 2, 0)), vec![0; room]);
            let seen = [false, true].map(|exact_length| {
                let mut request = Request {
                    exact_length,
                    ..Request::plain(&cdb, direction, &mut data)
                };
                code(status(rig.device.execute(0, &mut request)))
            });
            assert_eq!(seen, [as_limit, as_exact], "{protocol} {verb:?} {room}");
        }
    }
}
