// SPDX-License-Identifier: GPL-2.0

//! A record as a line of the debugfs file.

use core::fmt;

use super::{Event, Record};

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "ns={} link={} from={} ",
            self.nanoseconds, self.link, self.from
        )?;
        match &self.event {
            Event::Note(note) => write!(f, "note={note}"),
            Event::Primitive(primitive) => write!(f, "primitive={primitive} fate={}", self.mark),
            Event::Frame(frame) => {
                write!(
                    f,
                    "frame={} fate={} resent={} ",
                    frame.kind,
                    self.mark,
                    u8::from(frame.resent)
                )?;
                write!(
                    f,
                    "protocol={} length={} crc={:08x} bytes=",
                    frame.protocol, frame.length, frame.crc
                )?;
                frame
                    .bytes()
                    .iter()
                    .try_for_each(|byte| write!(f, "{byte:02x}"))
            }
        }
    }
}
