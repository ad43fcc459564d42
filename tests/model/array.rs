// SPDX-License-Identifier: GPL-2.0

//! The array controller, from the host's side and on its members' links.

mod faults;
mod volume;

use vsas_model::fault::rule::FrameKind;
use vsas_model::hosted::Hosted;
use vsas_model::link::frame::HEADER_LEN;
use vsas_model::link::ssp::iu::CommandIu;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{Tuple, TUPLE_SIZE};
use vsas_model::scsi::sense::Sense;
use vsas_model::trace::Event;

use crate::rig::{cdb, pattern, Rig};

const BLOCK: usize = 512;
const CHECKED: u8 = 1;
const UNCHECKED: u8 = 3;

/// The array of T10's example, unless `attributes` say otherwise.
fn array(attributes: &str) -> Rig {
    Rig::new(&format!("type=array drives=3 size_mb=4 {attributes}"))
}

/// Blocks for `lba`, each with a good tuple and one of the application tags.
fn with_tuples(lba: u64, data: &[u8], app_tags: &[u16]) -> Vec<u8> {
    let blocks = data.chunks(BLOCK).zip(lba..).zip(app_tags.iter().cycle());
    let protect = |((block, lba), &app): ((&[u8], u64), &u16)| {
        let tuple = Tuple {
            guard: Hosted::crc_t10dif(block),
            app,
            reference: lba as u32,
        };
        [block, &tuple.to_bytes()].concat()
    };
    blocks.flat_map(protect).collect()
}

fn protected(verb: Verb, protect: u8, lba: u64, blocks: usize) -> Vec<u8> {
    cdb(BlockCommand {
        protect,
        ..BlockCommand::new(verb, lba, blocks as u32)
    })
}

fn write_tuples(rig: &Rig, protect: u8, lba: u64, wire: &[u8]) -> Result<(), Sense> {
    let blocks = wire.len() / (BLOCK + TUPLE_SIZE);
    rig.data_out(&protected(Verb::Write, protect, lba, blocks), wire)
}

fn read_tuples(rig: &Rig, protect: u8, lba: u64, blocks: usize) -> Result<Vec<u8>, Sense> {
    rig.data_in(
        &protected(Verb::Read, protect, lba, blocks),
        blocks * (BLOCK + TUPLE_SIZE),
    )
}

/// The reads and writes that reach members during `run`, each with the number of its link.
fn member_commands(rig: &Rig, run: impl FnOnce()) -> Vec<(u8, BlockCommand)> {
    let records = rig.traced(run).into_iter();
    let commands = records.filter_map(|record| match record.event {
        Event::Frame(frame) if record.link != 0 && frame.kind == FrameKind::Command => {
            let command = CommandIu::parse(&frame.bytes()[HEADER_LEN..]).unwrap();
            Some((record.link, BlockCommand::parse(command.cdb)?))
        }
        _ => None,
    });
    commands.collect()
}

#[test]
fn members_get_the_hosts_lba_as_their_reference_tag() {
    for protocol in ["ssp", "fcp"] {
        let rig = array(&format!("protocol={protocol}"));
        // This also takes the members' unit attentions.
        rig.read(0, 192).unwrap();
        let write = || rig.write(319, &pattern(1, 2 * BLOCK)).unwrap();
        let seen: Vec<_> = member_commands(&rig, write)
            .into_iter()
            .map(|(link, command)| {
                let reference = command.tags.unwrap().first_reference;
                (
                    link,
                    command.lba,
                    command.blocks,
                    command.protect,
                    reference,
                )
            })
            .collect();
        assert_eq!(seen, [(2, 127, 1, CHECKED, 319), (3, 64, 1, CHECKED, 320)]);
    }
}

#[test]
fn the_counters_are_those_of_the_hosts_link() {
    let counts = ["type=disk", "type=array stripe_blocks=1"].map(|attributes| {
        let rig = Rig::new(attributes);
        rig.write(0, &pattern(1, 40 * BLOCK)).unwrap();
        ["commands", "executed_commands", "frames"].map(|name| rig.counter(name))
    });
    assert_eq!(counts[0], counts[1]);
}

#[test]
fn the_hosts_tuples_come_back_unchanged() {
    let rig = array("");
    let mut wire = with_tuples(60, &pattern(1, 150 * BLOCK), &[7, 7, 7, 0xbeef, 0xffff]);
    write_tuples(&rig, CHECKED, 60, &wire).unwrap();
    assert_eq!(read_tuples(&rig, CHECKED, 60, 150).unwrap(), wire);

    // A host that turns the checks off does so on the members too.
    wire[BLOCK] ^= 1;
    write_tuples(&rig, UNCHECKED, 60, &wire).unwrap();
    assert_eq!(read_tuples(&rig, UNCHECKED, 60, 150).unwrap(), wire);
    assert_eq!(rig.counter("drive_guard_errors"), 0);
    assert!(read_tuples(&rig, CHECKED, 60, 150).is_err());
    assert_eq!(rig.counter("drive_guard_errors"), 1);
}

#[test]
fn protected_and_unprotected_writers_share_a_volume() {
    let rig = array("");
    let data = pattern(1, 100 * BLOCK);
    rig.write(0, &data).unwrap();
    write_tuples(&rig, CHECKED, 100, &with_tuples(100, &data, &[9])).unwrap();
    assert_eq!(
        read_tuples(&rig, CHECKED, 0, 100).unwrap(),
        with_tuples(0, &data, &[0])
    );
    assert_eq!(rig.read(100, 100).unwrap(), data);
}
