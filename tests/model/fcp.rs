// SPDX-License-Identifier: GPL-2.0

//! FCP as an analyser would see it.

mod formats;
mod limits;
mod recovery;

use vsas_model::link::fcp::decode::Decoded;
use vsas_model::trace::{Captured, Event, Mark, Record};

use crate::rig::{pattern, Rig};

/// Three frames.
const BLOCKS: u32 = 12;

fn data() -> Vec<u8> {
    pattern(1, BLOCKS as usize * 512)
}

/// A disk that holds [`data`] from LBA 0 on, with its counters at zero.
fn disk(attributes: &str) -> Rig {
    let rig = Rig::new(&format!("protocol=fcp pi_type=0 {attributes}"));
    rig.write(0, &data()).unwrap();
    rig.device.stats.reset();
    rig
}

fn frames(records: &[Record]) -> impl Iterator<Item = &Captured> {
    records.iter().filter_map(|record| match &record.event {
        Event::Frame(frame) => Some(frame),
        _ => None,
    })
}

fn decode(frame: &Captured) -> Decoded<'_> {
    Decoded::parse(frame.bytes(), frame.length.into()).unwrap()
}

/// A line for each frame and note.
fn ladder(records: &[Record]) -> Vec<String> {
    let line = |record: &Record| match (&record.event, record.mark) {
        (Event::Frame(frame), Mark::Intact) => decode(frame).to_string(),
        (Event::Frame(frame), mark) => format!("{} ({mark})", decode(frame)),
        (Event::Note(note), _) => format!("{}: {note}", record.from),
        (Event::Primitive(primitive), _) => panic!("FCP sent {primitive}"),
    };
    records.iter().map(line).collect()
}

/// The names of the frames, as rules know them.
fn kinds(records: &[Record]) -> String {
    let kinds: Vec<_> = frames(records).map(|it| it.kind.to_string()).collect();
    kinds.join(" ")
}

fn counters<const N: usize>(rig: &Rig, names: [&str; N]) -> [u64; N] {
    names.map(|name| rig.counter(name))
}
