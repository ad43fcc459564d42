// SPDX-License-Identifier: GPL-2.0

//! The frames of a trace as pcapng, with an interface for each link.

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
use vsas_model::trace::{Event, Mark, Record, SNAP_LEN};

use super::label::Row;
use super::Trace;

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

fn options(record: &Record) -> Vec<EnhancedPacketOption<'static>> {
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
    let row = Row::new(record, true);
    let comment = format!("{} {}", row.label(), row.remark());
    vec![
        EnhancedPacketOption::Flags(direction | errors),
        EnhancedPacketOption::Comment(comment.trim_end().to_owned().into()),
    ]
}

pub fn encode(trace: &Trace) -> Result<Vec<u8>> {
    let mut writer = PcapNgWriter::new(Vec::new())?;
    let mut interfaces = Vec::new();
    for record in &trace.records {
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
            options: options(record),
        })?;
    }
    Ok(writer.into_inner())
}
