// SPDX-License-Identifier: GPL-2.0

//! The text that vsasctl reads.

use std::io;
use std::path::Path;
use std::sync::LazyLock;

use clap::Parser;
use vsas_model::fault::rule::{Blocks, RuleDevice};
use vsas_model::settings::{DeviceSettings, Protocol};
use vsasctl::attributes::{self, Settings};
use vsasctl::crash::contents::Digests;
use vsasctl::crash::id::Ids;
use vsasctl::crash::report;
use vsasctl::crash::saved::Saved;
use vsasctl::crash::space::Space;
use vsasctl::explore::Fault;
use vsasctl::match_log::MatchLog;
use vsasctl::trace::{pcap, Ladder, Selection, Trace};
use vsasctl::{Cli, Filter};

/// A byte of options, and a trace of any version. It is written in each form.
pub fn saved_trace(input: &[u8]) {
    let Some((&options, text)) = input.split_first() else {
        return;
    };
    let Ok(trace) = Trace::parse(&String::from_utf8_lossy(text), "fuzz") else {
        return;
    };
    let saved = trace.to_string();
    assert_eq!(Trace::parse(&saved, "fuzz").unwrap().to_string(), saved);
    let [all, trouble, has_lba, is_narrow] = [0, 1, 2, 3].map(|bit| (options >> bit) & 1 != 0);
    let filter = Filter {
        trouble,
        lba: Blocks::counted(0, has_lba.into()).into_iter().collect(),
        ..Filter::default()
    };
    let selection = Selection::new(&trace, &filter);
    let ladder = Ladder::new(&selection, all, Vec::new());
    ladder.to_terminal(is_narrow.then_some(60));
    for page in ladder.svg_pages("fuzz") {
        assert!(!page.contains(|it: char| it.is_control() && it != '\n'));
    }
    serde_json::to_writer(io::sink(), &selection).unwrap();
    let _ = pcap::write(&selection, io::sink());
}

/// The lines of the file `matches` after its first, and the exact rules that they give.
pub fn match_log(input: &[u8]) {
    let lines = String::from_utf8_lossy(input);
    let Ok(log) = MatchLog::parse(&format!("# vsas matches 1 dropped=0\n{lines}")) else {
        return;
    };
    let subject = RuleDevice::of(&DeviceSettings::default(), Protocol::Ssp);
    let fault = Fault::parse("drop frame=data", subject).unwrap();
    for tallies in &log.series {
        for place in fault.places(tallies).take(64) {
            assert!(!fault.rules_for(place, tallies).is_empty());
        }
        (tallies.iter()).for_each(|it| assert!(!it.target.describe().is_empty()));
    }
    for hit in &log.hits {
        log.series[hit.series][hit.tally].target.narrow(hit.rule);
    }
}

/// A byte that chooses a recording, and an ID. It is also tried behind that recording's prefix.
pub fn replay_ids(input: &[u8]) {
    static SPACES: LazyLock<[Space; 2]> = LazyLock::new(|| {
        ["recording-v1", "recording-v2"].map(|name| {
            let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures");
            let saved = Saved::open(&fixtures.join(name)).unwrap();
            let digests = Digests::read(&saved.history, &saved).unwrap();
            Space::new(saved.history.clone(), &digests)
        })
    });
    let Some((&choice, text)) = input.split_first() else {
        return;
    };
    let (space, text) = (
        &SPACES[usize::from(choice & 1)],
        String::from_utf8_lossy(text),
    );
    let ids = Ids::new(space);
    let last = ids.of(&space.final_state());
    let (prefix, _) = last.split_once('-').unwrap();
    for id in [format!("{prefix}-{text}"), text.into()] {
        match ids.parse(&id) {
            Ok(state) => {
                assert_eq!(ids.parse(&ids.of(&state)).unwrap().key(), state.key());
                report::describe_state(space, &state);
            }
            Err(error) => crate::assert_printable(format!("{error:#}")),
        }
    }
}

/// Arguments, one a line. They are parsed as a command line, and as attributes.
pub fn arguments(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let arguments: Vec<String> = text.lines().map(String::from).collect();
    let _ = Cli::try_parse_from(["vsasctl"].into_iter().chain(text.lines()));
    if let Ok(pairs) = attributes::parse(&arguments) {
        let _ = Settings::default().with(&pairs);
    }
}
