// SPDX-License-Identifier: GPL-2.0

//! A trace as JSON. A record has the keys of its line in debugfs.

use serde::ser::{SerializeMap, Serializer};
use serde::Serialize;
use serde_json::Value;

use super::label::Row;
use super::Trace;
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
];

impl Serialize for Trace {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let records = self.records.iter().map(|record| {
            let line = record.to_string();
            let words = line.split(' ').filter_map(|word| word.split_once('='));
            let mut pairs: Vec<_> = words
                .map(|(key, text)| (key.into(), value(key, text)))
                .collect();
            pairs.push(("summary".into(), Row::new(record, false).label().into()));
            OrderedMap(pairs)
        });
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("dropped", &self.dropped)?;
        map.serialize_entry("records", &records.collect::<Vec<_>>())?;
        map.end()
    }
}

fn value(key: &str, text: &str) -> Value {
    match text.parse::<u64>() {
        Ok(flag) if key == "resent" => (flag != 0).into(),
        Ok(number) if NUMBERS.contains(&key) => number.into(),
        _ => text.into(),
    }
}
