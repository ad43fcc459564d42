// SPDX-License-Identifier: GPL-2.0

//! The frames of a trace as pcapng, with an interface for each link.
//!
//! What is no frame and shows trouble, such as a fault or a check, is a comment on a frame near it.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::DataLink;
use vsas_model::link::Side;
use vsas_model::settings::Protocol;
use vsas_model::trace::{Event, Mark, Place, Record, SNAP_LEN};

use super::label::{Row, Shape};
use super::Selection;

/// The bits of `epb_flags`. The direction is the initiator's.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;
const CRC_ERROR: u32 = 1 << 24;
/// `if_tsresol`, as a negative power of ten.
const NANOSECONDS: u8 = 9;

fn interface(link: u8, protocol: Protocol) -> InterfaceDescriptionBlock<'static> {
    let name = match link {
        0 => "host".into(),
        _ => format!("drive {link}"),
    };
    InterfaceDescriptionBlock {
        linktype: match protocol {
            // SAS has no link type of its own.
            Protocol::Ssp => DataLink::USER0,
            Protocol::Fcp => DataLink::FC_2,
        },
        snaplen: SNAP_LEN as u32,
        options: vec![
            InterfaceDescriptionOption::IfName(name.into()),
            InterfaceDescriptionOption::IfTsResol(NANOSECONDS),
        ],
    }
}

fn comment(record: &Record) -> String {
    let row = Row::new(record, true);
    let mark = if row.shape == Shape::Note && record.is_failed_check() {
        "CAUGHT: "
    } else {
        ""
    };
    format!("{mark}{} {}", row.label(), row.remark())
        .trim_end()
        .into()
}

/// `others` are the records that it has further comments for.
fn options(record: &Record, others: &[&Record]) -> Vec<EnhancedPacketOption<'static>> {
    let direction = if record.from == Side::Initiator {
        OUTBOUND
    } else {
        INBOUND
    };
    let errors = if record.mark == Mark::Damaged {
        CRC_ERROR
    } else {
        0
    };
    let mut options = vec![EnhancedPacketOption::Flags(direction | errors)];
    let comments = [record]
        .into_iter()
        .chain(others.iter().copied())
        .map(comment);
    options.extend(comments.map(|comment| EnhancedPacketOption::Comment(comment.into())));
    options
}

/// Whether a rule struck the frame that `rest` begins with, after any other rules.
fn strikes_frame(record: &Record, rest: &[Record]) -> bool {
    let is_link_fault =
        |it: &Record| matches!(it.event, Event::Fault(fired) if fired.place == Place::Link);
    let struck = || rest.iter().find(|it| !is_link_fault(it));
    is_link_fault(record) && struck().is_some_and(|it| matches!(it.event, Event::Frame(_)))
}

/// Each frame, with the records that become its comments: the rules that struck it, and what
/// followed it in its turn. What has no such frame goes to the next one, or else to the last.
fn packets<'a>(selection: &Selection<'a>) -> Vec<(&'a Record, Vec<&'a Record>)> {
    let (mut packets, mut for_next): (Vec<(_, Vec<_>)>, _) = (Vec::new(), Vec::new());
    for turn in &selection.turns.turns {
        let earlier = packets.len();
        for (index, record) in turn.records.iter().enumerate() {
            let goes_with_next = match record.event {
                Event::Frame(_) => {
                    packets.push((record, std::mem::take(&mut for_next)));
                    continue;
                }
                Event::Gap(_) => true,
                _ if !Row::new(record, false).is_trouble() => continue,
                _ => strikes_frame(record, &turn.records[index + 1..]),
            };
            match packets[earlier..].last_mut() {
                Some((_, comments)) if !goes_with_next => comments.push(record),
                _ => for_next.push(record),
            }
        }
    }
    if let Some((_, comments)) = packets.last_mut() {
        comments.append(&mut for_next);
    }
    packets
}

pub fn write(selection: &Selection<'_>, out: impl Write) -> Result<()> {
    let mut writer = PcapNgWriter::new(out)?;
    let mut interfaces = Vec::new();
    for (record, comments) in packets(selection) {
        let Event::Frame(frame) = &record.event else {
            continue;
        };
        let key = (record.link, frame.protocol);
        let known = interfaces.iter().position(|&known| known == key);
        if known.is_none() {
            writer.write_pcapng_block(interface(record.link, frame.protocol))?;
            interfaces.push(key);
        }
        writer.write_pcapng_block(EnhancedPacketBlock {
            interface_id: known.unwrap_or(interfaces.len() - 1) as u32,
            timestamp: Duration::from_nanos(record.nanoseconds),
            original_len: frame.length.into(),
            data: frame.bytes().into(),
            options: options(record, &comments),
        })?;
    }
    Ok(())
}
