// SPDX-License-Identifier: GPL-2.0

//! FCP as an analyser would see it.

mod exchanges;
mod formats;
mod limits;
mod recovery;

use vsas_model::link::fcp::decode::DecodedFcpFrame;
use vsas_model::trace::{Captured, Event, Mark, Record};

use crate::rig::{pattern, Rig};

/// Three frames.
const BLOCKS: u32 = 12;
const IDS_PER_TAG: usize = 128;

fn data() -> Vec<u8> {
    pattern(1, BLOCKS as usize * 512)
}

/// A disk that holds [`data`] from LBA 0 on, with its counters at zero.
/// Its OX_IDs have gone round once, so the next command has 0001h.
fn disk(attributes: &str) -> Rig {
    let rig = Rig::new(&format!("protocol=fcp pi_type=0 {attributes}"));
    rig.write(0, &data()).unwrap();
    // The power-on's command and the write have used two.
    (2..IDS_PER_TAG).for_each(|_| rig.command(&[0; 6]).unwrap());
    rig.device.stats.reset();
    rig
}

fn frames(records: &[Record]) -> impl Iterator<Item = &Captured> {
    records.iter().filter_map(|record| match &record.event {
        Event::Frame(frame) => Some(frame),
        _ => None,
    })
}

fn decode(frame: &Captured) -> DecodedFcpFrame<'_> {
    DecodedFcpFrame::parse(frame.bytes(), frame.length.into()).unwrap()
}

/// A line for each frame and note.
fn ladder(records: &[Record]) -> Vec<String> {
    let line = |record: &Record| match (&record.event, record.mark) {
        (Event::Frame(frame), Mark::Intact) => decode(frame).to_string(),
        (Event::Frame(frame), mark) => format!("{} ({mark})", decode(frame)),
        (Event::Note(note), _) => format!("{}: {note}", record.from),
        (other, _) => panic!("FCP recorded {other:?}"),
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
