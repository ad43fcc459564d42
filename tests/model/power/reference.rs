// SPDX-License-Identifier: GPL-2.0

//! Random histories, held against a reference that keeps a list of values for each block.

use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, Index};
use vsas_model::device::Sought;
use vsas_model::scsi::block::{BlockCommand, Verb};

use super::cached;
use crate::disk::extents;
use crate::rig::{cdb, seeded, Rig};

/// More than a burst, so that a long write comes in several pieces.
const BLOCKS: u32 = 100;
const UNITS: &[&str] = &[
    "",
    "block_size=4096",
    "protocol=fcp pi_type=3",
    "type=array drives=3 stripe_blocks=5",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Write,
    DurableWrite,
    WriteSame,
    Unmap,
    Flush,
    DisableCache,
    EnableCache,
}

#[derive(Clone, Debug)]
struct Step {
    kind: Kind,
    run: Range<usize>,
}

/// A block's data and tuple.
type Value = Vec<u8>;

fn steps(most: usize) -> impl Strategy<Value = Vec<Step>> {
    use Kind::*;
    const KINDS: &[Kind] = &[
        Write,
        Write,
        Write,
        Write,
        DurableWrite,
        WriteSame,
        Unmap,
        Unmap,
        Flush,
        DisableCache,
        EnableCache,
        EnableCache,
    ];
    let blocks = BLOCKS as usize;
    let length = prop_oneof![3 => 1..12usize, 1 => 1..=blocks];
    let step = (select(KINDS), prop_oneof![0..20usize, 0..blocks], length);
    let step = step.prop_map(move |(kind, lba, length)| Step {
        kind,
        run: lba..blocks.min(lba + length),
    });
    vec(step, 0..most)
}

fn values(rig: &Rig) -> Vec<Value> {
    let read = BlockCommand {
        protect: 1,
        ..BlockCommand::new(Verb::Read, 0, BLOCKS)
    };
    let stride = rig.block_size() + 8;
    let data = rig.data_in(&cdb(read), BLOCKS as usize * stride).unwrap();
    data.chunks(stride).map(<[u8]>::to_vec).collect()
}

impl Step {
    /// Returns what it has put in its blocks, if it is a write or an unmap.
    fn take(&self, rig: &Rig, byte: u8) -> Option<Vec<Value>> {
        let (lba, blocks) = (self.run.start as u64, self.run.len() as u32);
        let mut expected = values(rig);
        match self.kind {
            Kind::Write => rig.fill(lba, blocks, byte),
            Kind::DurableWrite => rig.fill_durably(lba, blocks, byte),
            Kind::WriteSame => rig.fill_with(Verb::WriteSame, 0, lba, blocks, byte),
            Kind::Unmap => rig.discard(lba, blocks),
            Kind::Flush => rig.flush(lba, blocks),
            Kind::DisableCache | Kind::EnableCache => {
                rig.enable_cache(self.kind == Kind::EnableCache)
            }
        }
        let now = values(rig);
        let byte = match self.kind {
            Kind::Write | Kind::DurableWrite | Kind::WriteSame => Some(byte),
            Kind::Unmap => Some(0),
            _ => None,
        };
        let written = byte.map(|byte| {
            assert_eq!(rig.fillings(lba, blocks), vec![byte; blocks as usize]);
            expected[self.run.clone()].clone_from_slice(&now[self.run.clone()]);
            now[self.run.clone()].to_vec()
        });
        assert!(now == expected, "{self:?} changed other blocks");
        written
    }
}

/// GET LBA STATUS and SEEK_DATA call those blocks mapped that are not all zeros.
fn assert_extents_fit(rig: &Rig, values: &[Value]) {
    let stride = values[0].len() as u64;
    let is_mapped = |lba: u64| values.get(lba as usize).is_some_and(|value| value[0] != 0);
    for (lba, blocks, mapped) in extents(rig, 0) {
        assert!((lba..lba + blocks)
            .take(200)
            .all(|lba| is_mapped(lba) == mapped));
    }
    for from in [0, 9, 50] {
        let found = rig.device.seek_blocks(from * stride, Sought::Data).unwrap();
        let first = (from..BLOCKS.into()).find(|&lba| is_mapped(lba));
        assert_eq!(found, first.map(|lba| lba * stride));
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_cut_leaves_each_block_a_version_since_its_durable_one(
        unit in select(UNITS),
        loss in select(&["drop", "keep", "random"][..]),
        is_lying: bool,
        steps in steps(25),
    ) {
        let rig = cached(&format!("{unit} power_loss={loss} ignore_flush={}", u8::from(is_lying)));
        let mut allowed: Vec<_> = values(&rig).into_iter().map(|value| vec![value]).collect();
        let mut is_cache_enabled = true;
        for (step, byte) in steps.iter().zip(1..) {
            for (lba, value) in step.run.clone().zip(step.take(&rig, byte).unwrap_or_default()) {
                allowed[lba].push(value);
            }
            is_cache_enabled = step.kind == Kind::EnableCache
                || is_cache_enabled && step.kind != Kind::DisableCache;
            let durable = match step.kind {
                _ if !is_cache_enabled => 0..allowed.len(),
                Kind::DurableWrite | Kind::Flush if !is_lying => step.run.clone(),
                _ => 0..0,
            };
            for versions in &mut allowed[durable] {
                versions.drain(..versions.len() - 1);
            }
        }
        rig.cut_and_restart();
        let left = values(&rig);
        for (lba, (value, versions)) in left.iter().zip(&allowed).enumerate() {
            let is_allowed = match loss {
                "drop" => versions.first() == Some(value),
                "keep" => versions.last() == Some(value),
                _ => versions.contains(value),
            };
            prop_assert!(is_allowed, "LBA {lba} holds {}", value[0]);
        }
        assert_extents_fit(&rig, &left);
    }

    #[test]
    fn a_state_is_the_baseline_with_just_its_writes(
        unit in select(UNITS),
        [before, after_stop, on_top] in [steps(5), steps(3), steps(6)],
        recorded in steps(20),
        states in vec((any::<Index>(), vec(any::<[Index; 3]>(), 0..6)), 1..4),
        is_kept: bool,
    ) {
        let rig = cached(unit);
        let mut bytes = 1..;
        let mut take_all = |steps: &[Step]| -> Vec<_> {
            let taken = steps.iter().zip(&mut bytes);
            taken.filter_map(|(step, byte)| Some((step.run.clone(), step.take(&rig, byte)?))).collect()
        };
        take_all(&before);
        let baseline = values(&rig);
        rig.tell_recording("start");
        let writes = take_all(&recorded);
        rig.tell_recording("stop");
        take_all(&after_stop);
        let mut last = values(&rig);
        for (cut, losses) in states {
            let mut kept: Vec<Vec<_>> = (writes[..cut.index(writes.len() + 1)].iter())
                .map(|(run, values)| run.clone().zip(values).collect())
                .collect();
            let mut command = format!("state {}", kept.len());
            for [write, first, length] in if kept.is_empty() { vec![] } else { losses } {
                let index = write.index(kept.len());
                let run = &writes[index].0;
                let start = run.start + first.index(run.len());
                let lost = start..start + 1 + length.index(run.end - start);
                command += &match lost == *run {
                    true => format!("\nlose {index}"),
                    false => format!(" {index}:{start}+{}", lost.len()),
                };
                kept[index].retain(|(lba, _)| !lost.contains(lba));
            }
            rig.tell_recording(&command);
            let mut expected = baseline.clone();
            for (lba, value) in kept.into_iter().flatten() {
                expected[lba].clone_from(value);
            }
            prop_assert!(values(&rig) == expected, "{command}");
            take_all(&on_top);
            assert_extents_fit(&rig, &values(&rig));
        }
        if is_kept {
            last = values(&rig);
        }
        rig.tell_recording(if is_kept { "keep" } else { "discard" });
        rig.cut_and_restart();
        prop_assert!(values(&rig) == last);
        assert_extents_fit(&rig, &last);
    }
}
