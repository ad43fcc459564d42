// SPDX-License-Identifier: GPL-2.0

//! Shrinks the failures of a small program that runs on the model.

use vsas_model::device::Device;
use vsas_model::fault::rule::Rule;
use vsas_model::host::hba::Request;
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::MAX_CDB;
use vsas_model::settings::{DeviceAttribute, HostSettings, Protocol};
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;

use super::{join_neighbours, shrink, Faults};
use crate::match_log::MatchLog;
use crate::rules::{self, parse_one};
use crate::simulated::is_good;

const BLOCKS: u32 = 64;

/// Writes until a command has failed `attempts` times.
struct Program {
    protocol: Protocol,
    attributes: &'static str,
    commands: u64,
    /// It goes round and round over so many runs of blocks.
    extents: u64,
    attempts: usize,
}

impl Program {
    /// If it fails, the hits of each rule and the log.
    fn failure(&self, rules: &[Rule]) -> Option<(Vec<u64>, MatchLog)> {
        let device = Device::<Hosted>::new("test", 0).unwrap();
        for (key, value) in self.attributes.split(' ').flat_map(|it| it.split_once('=')) {
            let attribute = DeviceAttribute::from_word(key).unwrap();
            device.set(attribute, value.as_bytes()).unwrap();
        }
        let mut host = HostSettings::new(1);
        host.protocol = self.protocol;
        device.power_on(&host, Address::of_host(0)).unwrap();
        device.execute(0, &mut Request::plain(&[0; 6], Direction::None, &mut []));
        let text = rules::to_text(rules);
        device.store_faults(text.as_bytes(), self.protocol).unwrap();
        device.log_matches(true).unwrap();
        let (data, cdb) = (&mut [1; BLOCKS as usize * 512], &mut [0; MAX_CDB]);
        let has_passed = (0..self.commands).all(|command| {
            let lba = command % self.extents * u64::from(BLOCKS);
            let cdb = BlockCommand::new(Verb::Write, lba, BLOCKS).encode(cdb);
            let mut request = Request::plain(cdb, Direction::Out, data);
            (0..self.attempts).any(|_| is_good(device.execute(0, &mut request)))
        });
        let (mut listing, mut log) = (String::new(), String::new());
        device.show_faults(&mut listing).unwrap();
        device.show_matches(&mut log).unwrap();
        let hits = rules::hits(&listing).iter().map(|it| it.hits).collect();
        (!has_passed).then(|| (hits, MatchLog::parse(&log).unwrap()))
    }

    /// The number of random faults, the rules that they shrink to, and the runs that this took.
    fn shrunk(&self, text: &str) -> Option<(usize, Vec<Rule>, usize)> {
        let rules: Vec<_> = text.lines().map(|line| parse_one(line).unwrap()).collect();
        let (mut faults, mut runs) = (Faults::new(&rules, self.failure(&rules)?.1), 0);
        let failure = &mut |rules: &[Rule]| {
            runs += 1;
            Ok(self.failure(rules).map(|(hits, _)| hits))
        };
        let exact = shrink(&mut faults, failure).unwrap().expect(text);
        assert!(self.failure(&exact).is_some());
        assert!(!exact.iter().any(super::is_random));
        Some((faults.random_hits(), exact, runs))
    }
}

const PROGRAM: Program = Program {
    protocol: Protocol::Ssp,
    attributes: "pi_type=0 retry_limit=2",
    commands: 2000,
    extents: 2000,
    attempts: 1,
};

#[test]
fn a_hundred_bit_errors_shrink_to_three_rules_at_most() {
    for (protocol, extents) in [
        (Protocol::Ssp, 2000),
        (Protocol::Ssp, 7),
        (Protocol::Fcp, 7),
    ] {
        let (rate, attributes) = match protocol {
            Protocol::Ssp => ("5e-7", PROGRAM.attributes),
            Protocol::Fcp => ("1e-6", "pi_type=0 retry_limit=1"),
        };
        let program = Program {
            protocol,
            attributes,
            extents,
            ..PROGRAM
        };
        let has_hundred = |text: &String| {
            let failure = program.failure(&[parse_one(text).unwrap()]);
            failure.is_some_and(|(hits, _)| hits[0] >= 100)
        };
        let noises = (1..100).map(|seed| format!("ber rate={rate} seed={seed}"));
        let noises: Vec<_> = noises.filter(has_hundred).take(2).collect();
        assert_eq!(noises.len(), 2);
        for noise in noises {
            let (_, exact, runs) = program.shrunk(&noise).unwrap();
            assert!(exact.len() <= 3 && runs < 60, "{noise}: {runs} {exact:?}");
        }
    }
}

#[test]
fn a_failure_that_needs_each_retry_to_fail_is_one_rule_with_a_count() {
    let program = Program {
        attributes: "pi_type=0 retries=off",
        attempts: 6,
        ..PROGRAM
    };
    for random in ["ber rate=2e-6 seed=3", "fail sense=0b/00/00 chance=0.4"] {
        let (faults, exact, _) = program.shrunk(random).unwrap();
        assert!(faults > 20 && exact.len() == 1, "{faults} {exact:?}");
        assert!(exact[0].schedule.count >= 6 && exact[0].lba.is_some());
    }
}

#[test]
fn exact_rules_stay_only_if_the_failure_needs_them() {
    let text = "drop frame=data nth=5\ndelay ms=1 lba=640 name=late\n\
                corrupt frame=xfer_rdy chance=0.1\nmedium_error chance=0.5 after=late";
    let exact = rules::to_text(&PROGRAM.shrunk(text).unwrap().1);
    let lines: Vec<_> = exact.lines().collect();
    assert_eq!(lines.len(), 2, "{exact}");
    assert_eq!(lines[0], "delay ms=1 lba=640 name=late");
    assert!(lines[1].starts_with("medium_error op=write lba=") && lines[1].ends_with("after=late"));
}

#[test]
fn a_failure_that_no_rule_brings_back_gives_none() {
    let rules = [parse_one("medium_error chance=0.1").unwrap()];
    let mut faults = Faults::new(&rules, PROGRAM.failure(&rules).unwrap().1);
    assert_eq!(shrink(&mut faults, &mut |_| Ok(None)).unwrap(), None);
}

#[test]
fn only_neighbours_of_one_kind_are_joined() {
    let lines = ["drop nth=2", "drop nth=3", "drop nth=5", "corrupt nth=6"];
    let joined = join_neighbours(lines.map(|line| parse_one(line).unwrap()).into());
    let expected = "drop nth=2 count=2\ndrop nth=5\ncorrupt nth=6\n";
    assert_eq!(rules::to_text(&joined), expected);
    let lines = ["duplicate nth=2", "duplicate nth=2", "duplicate nth=4"];
    let joined = join_neighbours(lines.map(|line| parse_one(line).unwrap()).into());
    let expected = "duplicate nth=2 count=2\nduplicate nth=4\n";
    assert_eq!(rules::to_text(&joined), expected);
}
