// SPDX-License-Identifier: GPL-2.0

//! What a trace keeps of a run that is longer than it. The same run in a trace with room for all
//! of it is the reference.

use vsas_model::fault::rule::FrameKind;
use vsas_model::trace::{Event, Gap, Header, Mark, Record, Totals};

use crate::rig::{pattern, Rig};

/// Writes `commands` times `bytes`, with room for `records` in the ring.
fn run(
    attributes: &str,
    rule: &str,
    (commands, bytes): (u64, usize),
    records: usize,
) -> (Header, Vec<Record>) {
    let rig = Rig::new(attributes);
    rig.fault(rule);
    rig.device
        .trace
        .store(format!("on {records}").as_bytes())
        .unwrap();
    for command in 0..commands {
        let _may_fail = rig.write(command * 8, &pattern(command, bytes));
    }
    let mut kept = Vec::new();
    let header = rig.device.trace.for_each(|record| kept.push(*record));
    assert_eq!(header.records, kept.len() as u64);
    assert_eq!(header.totals.unwrap().faults, rig.counter("faults_fired"));
    (header, kept)
}

/// For each record of `whole`, whether it was kept. Checks that each gap says what it stands for.
fn match_up(whole: &[Record], header: Header, kept: &[Record]) -> Vec<bool> {
    let mut is_kept = Vec::new();
    for record in kept {
        let Event::Gap(gap) = record.event else {
            assert_eq!(record, &whole[is_kept.len()]);
            is_kept.push(true);
            continue;
        };
        let mut totals = Totals::default();
        let left_out = &whole[is_kept.len()..][..gap.records as usize];
        left_out.iter().for_each(|record| totals.count(record));
        let Totals {
            frames,
            commands,
            faults,
            ..
        } = totals;
        assert_eq!(
            gap,
            Gap {
                records: gap.records,
                frames,
                commands,
                faults
            }
        );
        is_kept.extend(left_out.iter().map(|_| false));
    }
    assert_eq!(is_kept.len(), whole.len());
    assert_eq!(
        header.dropped,
        is_kept.iter().filter(|&&is_kept| !is_kept).count() as u64
    );
    is_kept
}

fn faults(records: &[Record]) -> Vec<usize> {
    let indices = 0..records.len();
    indices
        .filter(|&index| matches!(records[index].event, Event::Fault(_)))
        .collect()
}

/// The indices of the COMMAND frame before `index`, and of the RESPONSE frame after it.
fn command_around(whole: &[Record], index: usize) -> [usize; 2] {
    let is_response = |record: &Record| {
        record
            .host_frame()
            .is_some_and(|frame| frame.kind == FrameKind::Response)
    };
    let command = whole[..index].iter().rposition(Record::starts_command);
    [
        command.unwrap(),
        index + whole[index..].iter().position(is_response).unwrap(),
    ]
}

#[test]
fn each_fault_outlives_the_ring_with_its_command_and_its_surroundings() {
    for attributes in [
        "",
        "protocol=fcp",
        "latency_us=50",
        "protocol=fcp latency_us=50",
        "type=array",
    ] {
        // The last commands are each longer than the ring.
        for (rule, workload) in [
            ("drop frame=data nth=100 every=300 count=2", (400, 4096)),
            ("lose_write lba=400", (400, 4096)),
            ("flip at=hba lba=803", (400, 4096)),
            ("corrupt frame=data nth=900", (3, 1 << 20)),
        ] {
            let (all, whole) = run(attributes, rule, workload, 65536);
            let (header, kept) = run(attributes, rule, workload, 512);
            assert_eq!((all.dropped, all.totals), (0, header.totals));
            assert!(
                header.dropped > 0 && !faults(&whole).is_empty(),
                "{attributes} {rule}"
            );
            let is_kept = match_up(&whole, header, &kept);
            let resent = (0..whole.len())
                .filter(|&index| whole[index].host_frame().is_some_and(|frame| frame.resent));
            let around = |fault: usize| {
                (fault.saturating_sub(128)..=fault + 64).chain(command_around(&whole, fault))
            };
            for index in faults(&whole).into_iter().flat_map(around).chain(resent) {
                assert!(is_kept[index], "{attributes} {rule}: {}", whole[index]);
            }
        }
    }
}

#[test]
fn with_many_faults_the_surroundings_go_first_and_then_the_faults_are_counted() {
    let rule = "corrupt frame=data every=20";
    let (_, whole) = run("", rule, (100, 4096), 65536);
    let (header, kept) = run("", rule, (100, 4096), 16);
    let is_kept = match_up(&whole, header, &kept);
    let last = *faults(&whole).iter().nth_back(1).unwrap();
    assert!(!is_kept[last - 20] && !is_kept[last + 20]);
    for fault in faults(&whole) {
        assert_eq!(whole[fault + 1].mark, Mark::Damaged);
        let essential = [fault, fault + 1]
            .into_iter()
            .chain(command_around(&whole, fault));
        essential.for_each(|index| assert!(is_kept[index], "{}", whole[index]));
    }

    let (all, whole) = run("", rule, (1000, 4096), 65536);
    let (header, kept) = run("", rule, (1000, 4096), 16);
    match_up(&whole, header, &kept);
    assert!(faults(&kept).len() < faults(&whole).len() && kept.len() <= 1024 + 1 + 16);
    assert_eq!(header.totals, all.totals);
}

#[test]
fn with_no_fault_it_keeps_the_newest_records_and_clear_forgets_the_totals() {
    let (_, whole) = run("", "", (20, 4096), 65536);
    let (header, kept) = run("", "", (20, 4096), 16);
    assert_eq!(kept, whole[whole.len() - 16..]);
    assert_eq!(header.totals.unwrap().commands, 20);

    let rig = Rig::new("");
    rig.fault("lose_write lba=0");
    rig.device.trace.store(b"on 16").unwrap();
    rig.write(0, &pattern(1, 65536)).unwrap();
    rig.device.trace.store(b"clear").unwrap();
    let empty = Header {
        is_on: true,
        totals: Some(Totals::default()),
        ..Header::default()
    };
    assert_eq!(
        rig.device.trace.for_each(|record| panic!("{record}")),
        empty
    );
    rig.write(0, &pattern(1, 65536)).unwrap();
    assert_eq!(rig.device.trace.for_each(|_| {}).records, 16);
}

#[test]
fn every_record_reads_back_from_its_line() {
    let rules = "ber rate=1e-5 seed=3\nmisdirect lba=8-9 to=99\nflip at=cache lba=16\nfail sense=04/44/00 nth=9";
    let (header, kept) = run("type=array", rules, (300, 4096), 64);
    assert_eq!(Header::parse(&header.to_string()), Some(Ok(header)));
    for key in [" fault=", " check=", " gap=", " type=array"] {
        assert!(
            kept.iter().any(|record| record.to_string().contains(key)),
            "{key}"
        );
    }
    for record in kept {
        assert_eq!(record.to_string().parse(), Ok(record));
    }
}
