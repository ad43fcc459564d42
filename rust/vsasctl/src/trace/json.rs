// SPDX-License-Identifier: GPL-2.0

//! A trace as JSON, a record at a time. A record has the keys of its line in debugfs.

use serde::ser::{SerializeMap, Serializer};
use serde::Serialize;
use vsas_model::trace::Record;

use super::label::Row;
use super::Selection;
use crate::report::OrderedMap;

/// The keys whose values are decimal numbers. Codes stay hexadecimal text.
const NUMBERS: &[&str] = &[
    "ns",
    "link",
    "tag",
    "offset",
    "length",
    "counter",
    "aborts",
    "size",
    "expanders",
    "cable",
    "lba",
    "blocks",
    "gap",
    "frames",
    "commands",
    "faults",
];

struct JsonRecord<'a>(&'a Record);

impl Serialize for JsonRecord<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (line, mut map) = (self.0.to_string(), serializer.serialize_map(None)?);
        for (key, text) in line.split(' ').filter_map(|word| word.split_once('=')) {
            match text.parse::<u64>() {
                Ok(flag) if key == "resent" => map.serialize_entry(key, &(flag != 0)),
                Ok(number) if NUMBERS.contains(&key) => map.serialize_entry(key, &number),
                _ if key == "rule" => map.serialize_entry(key, &text.replace(',', " ")),
                _ => map.serialize_entry(key, text),
            }?;
        }
        map.serialize_entry("summary", &Row::new(self.0, false).label())?;
        map.end()
    }
}

struct JsonRecords<'a>(&'a Selection<'a>);

impl Serialize for JsonRecords<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.records().map(JsonRecord))
    }
}

impl Serialize for Selection<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let totals = self.trace.totals().named();
        let totals = OrderedMap(totals.map(|(key, count)| (key.into(), count)).into());
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("dropped", &self.trace.dropped)?;
        map.serialize_entry("missing", &self.trace.missing)?;
        map.serialize_entry("totals", &totals)?;
        map.serialize_entry("records", &JsonRecords(self))?;
        map.end()
    }
}
