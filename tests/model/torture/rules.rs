// SPDX-License-Identifier: GPL-2.0

//! The rules that a round writes, and the count of their hits.

use crate::lab::{Lab, Sabotage};
use crate::layout::UnitKind;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Needs {
    /// These two also suit a shelf's cable.
    Link,
    Ssp,
    Fcp,
    Drive,
    Tuples,
    Array,
}

const SCHEDULE: &str =
    " {|nth=2|nth=7|count=3|every=3 count=4|chance=0.2 count=3|every=1 count=12}";

/// A name, and the rule in the form of [`crate::dice::Dice::fill`]. The blocks of those that do
/// damage in silence lie in [`crate::shadow::SCRAP`].
const RULES: [(&str, Needs, &str); 25] = [
    (
        "drop",
        Needs::Link,
        "drop frame={command|xfer_rdy|data|data|response|task}",
    ),
    ("drop_any", Needs::Link, "drop {op=read|op=write|lba=20-40}"),
    (
        "corrupt",
        Needs::Link,
        "corrupt frame={command|xfer_rdy|data|response} how={crc|short|long|no_eof}",
    ),
    (
        "duplicate",
        Needs::Link,
        "duplicate frame={command|xfer_rdy|data|response}",
    ),
    (
        "rewrite_data",
        Needs::Link,
        "rewrite frame=data field={offset|counter} value={1|3}",
    ),
    (
        "rewrite_xfer_rdy",
        Needs::Link,
        "rewrite frame=xfer_rdy field={offset|length|transfer_tag} value={0|512|4096}",
    ),
    ("ber", Needs::Link, "ber rate={1e-7|1e-6|1e-5}"),
    (
        "drop_ack",
        Needs::Ssp,
        "drop_ack frame={command|xfer_rdy|data|response}",
    ),
    (
        "drop_nak",
        Needs::Ssp,
        "drop_nak frame={command|xfer_rdy|data|response}",
    ),
    (
        "drop_primitive",
        Needs::Ssp,
        "drop primitive={open|open_accept|rrdy|ack|nak|done|close|break}",
    ),
    (
        "drop_service",
        Needs::Fcp,
        "drop frame={rec|rec_reply|srr|srr_reply|abts|abts_reply|rrq}",
    ),
    (
        "power_cut",
        Needs::Drive,
        "power_cut {op=write nth=2|op=write nth=9|op=flush}",
    ),
    (
        "delay",
        Needs::Drive,
        "delay ms={1|20} {|op=write|op=flush|op=read}",
    ),
    (
        "lost_abort",
        Needs::Drive,
        "delay ms=50 op=write abort=lost",
    ),
    (
        "fail",
        Needs::Drive,
        "fail {sense=04/44/00|sense=01/17/00|status=busy|status=task_set_full}",
    ),
    ("hang", Needs::Drive, "hang {|op=write}"),
    (
        "medium_error",
        Needs::Drive,
        "medium_error {op=read|op=write|op=write} {lba=10-30|lba=60|}",
    ),
    (
        "bad_block",
        Needs::Drive,
        "medium_error lba={12|30-33} until=rewrite",
    ),
    (
        "flip",
        Needs::Drive,
        "flip at={host|hba|target} op={read|write} lba={0-7|5}",
    ),
    (
        "flip_tuple",
        Needs::Tuples,
        "flip at={hba|target} field={guard|ref} lba=0-7",
    ),
    ("flip_at_rest", Needs::Drive, "flip at=media lba={1|4-7}"),
    (
        "misdirect",
        Needs::Drive,
        "misdirect at=target op={read|write} lba=4-7 to=0",
    ),
    ("lose_write", Needs::Drive, "lose_write lba=0-7"),
    (
        "flip_in_array",
        Needs::Array,
        "flip at={cache|backend} lba=0-7",
    ),
    ("wrong_buffer", Needs::Array, "wrong_buffer lba=4-7 from=0"),
];

pub fn kinds() -> impl Iterator<Item = String> {
    let names = RULES.iter().map(|row| row.0).chain(["chained"]);
    names.map(|name| format!("fired {name}"))
}

impl Lab {
    pub fn store_rules(&mut self, node: usize, text: &str) {
        self.note(node, text.replace('\n', "; "));
        self.nodes[node].rig.fault(text);
    }

    pub fn add_any_rule(&mut self, node: usize) -> Option<()> {
        let (name, needs, template) = self.dice.pick(&RULES);
        let place = self.nodes[node].place;
        let unit = place.unit.map(|_| self.unit(node));
        match needs {
            Needs::Link => true,
            Needs::Ssp => !place.is_fcp,
            Needs::Fcp => place.is_fcp,
            Needs::Drive => unit.is_some(),
            Needs::Tuples => unit?.pi_type != 0,
            Needs::Array => unit?.kind == UnitKind::Array,
        }
        .then_some(())?;
        let rest = match name {
            "flip_at_rest" => String::new(),
            "ber" | "bad_block" | "power_cut" => format!(" name={name}"),
            _ => format!("{} name={name}", self.dice.fill(SCHEDULE)),
        };
        let mut text = self.dice.fill(template) + &rest;
        if rest.is_empty() {
            self.tally.add("fired flip_at_rest", 1);
        } else if self.dice.one_in(8) {
            text += &format!("\ndrop frame=task after={name} name=chained");
        }
        self.nodes[node].may_lose_aborts |= name == "lost_abort";
        self.store_rules(node, &text);
        if place.unit.is_some() {
            self.store_hidden_rule(node);
        }
        Some(())
    }

    fn store_hidden_rule(&mut self, node: usize) {
        let rule = match self.sabotage {
            Some(Sabotage::LosesAWrite) => "lose_write lba=40",
            Some(Sabotage::MisdirectsAWrite) if self.unit(node).pi_type == 0 => {
                "misdirect at=target op=write lba=4 to=40"
            }
            Some(Sabotage::LosesAborts) => "delay ms=50 op=write abort=lost count=9",
            _ => return,
        };
        self.store_rules(node, rule);
    }

    pub fn listing(&self, node: usize) -> String {
        let mut listing = String::new();
        self.device(node).show_faults(&mut listing).unwrap();
        listing
    }

    /// Counts the hits of the rules that a device lists, and clears those.
    pub fn collect_hits(&mut self, node: usize) {
        for line in self.listing(node).lines() {
            let value = |key| line.split(' ').find_map(|word| word.strip_prefix(key));
            let (name, hits) = (value("name=").unwrap_or("hidden"), value("hits=").unwrap());
            self.tally
                .add(&format!("fired {name}"), hits.parse().unwrap());
        }
        self.nodes[node].may_lose_aborts = false;
        self.store_rules(node, "clear");
    }
}
