// SPDX-License-Identifier: GPL-2.0

//! SSP as an analyser would see it.

mod clear_cable;
mod discards;
mod emdp_cases;
mod formats;
mod recovery;

use vsas_model::fault::rule::FrameKind;
use vsas_model::link::frame::HEADER_LEN;
use vsas_model::link::primitive::Primitive;
use vsas_model::link::ssp::frame::{control, Header};
use vsas_model::link::ssp::iu::{FunctionCode, TaskIu};
use vsas_model::link::Side;
use vsas_model::trace::{Captured, Event, Mark, Record};

fn header(frame: &Captured) -> Header {
    Header::parse(frame.bytes()).unwrap()
}

fn frames(records: &[Record], kind: FrameKind) -> Vec<Header> {
    let of_kind = |record: &Record| match &record.event {
        Event::Frame(frame) if frame.kind == kind => Some(header(frame)),
        _ => None,
    };
    records.iter().filter_map(of_kind).collect()
}

/// `R` is the RETRANSMIT bit, and `C` is CHANGING DATA POINTER.
fn describe(frame: &Captured) -> String {
    let header = header(frame);
    let mut text = match frame.kind {
        FrameKind::Data => format!("DATA {}", header.offset),
        FrameKind::Task => match TaskIu::parse(&frame.bytes()[HEADER_LEN..])
            .unwrap()
            .function
        {
            FunctionCode::ABORT_TASK => "ABORT".into(),
            FunctionCode::QUERY_TASK => "QUERY".into(),
            other => format!("TASK {:02x}", other.0),
        },
        kind => kind.to_string().to_uppercase(),
    };
    for (bit, letter) in [
        (control::RETRANSMIT, " R"),
        (control::CHANGING_DATA_POINTER, " C"),
    ] {
        if header.control & bit != 0 {
            text += letter;
        }
    }
    text
}

/// One line for each connection, with `>` if the initiator opened it. Leaves out what never varies.
fn connections(records: &[Record]) -> Vec<String> {
    let mut lines: Vec<(char, Vec<String>)> = Vec::new();
    for record in records {
        let text = match &record.event {
            Event::Primitive(Primitive::Open) => {
                lines.push((
                    if record.from == Side::Initiator {
                        '>'
                    } else {
                        '<'
                    },
                    Vec::new(),
                ));
                continue;
            }
            Event::Primitive(
                Primitive::OpenAccept | Primitive::Rrdy | Primitive::Done | Primitive::Close,
            )
            | Event::Note(_) => continue,
            Event::Primitive(primitive) => primitive.to_string(),
            Event::Frame(frame) => describe(frame),
            Event::Fault(_) | Event::Check(_) | Event::Gap(_) => continue,
        };
        let text = if record.mark == Mark::Intact {
            text
        } else {
            format!("{text} {}", record.mark)
        };
        lines.last_mut().unwrap().1.push(text);
    }
    lines
        .iter()
        .map(|(opener, signals)| format!("{opener} {}", signals.join(", ")))
        .collect()
}
