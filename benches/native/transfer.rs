// SPDX-License-Identifier: GPL-2.0

//! Transfers of 128 KiB through the whole model, beside a floor of one copy and
//! the same checksum passes. Both walk through a medium of the default size.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{criterion_group, criterion_main, Criterion, Throughput};
use vsas_model::device::{Completion, Device};
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{GuardKind, PiType, Tuple, TUPLE_SIZE};
use vsas_model::scsi::{Status, MAX_CDB};
use vsas_model::settings::{DeviceAttribute, DeviceSettings, HostSettings};
use vsas_model::topology::identity::Address;

const BLOCK: usize = 512;
const TRANSFER: usize = 128 << 10;
const BLOCKS: usize = TRANSFER / BLOCK;

fn transfers_in_medium() -> usize {
    DeviceSettings::default().size_bytes() as usize / TRANSFER
}

fn host_data() -> Vec<u8> {
    (0..TRANSFER)
        .map(|index| (index * 31 % 251) as u8)
        .collect()
}

struct Model {
    device: Device<Hosted>,
    guard: Option<GuardKind>,
    data: Vec<u8>,
    /// The host's tuples for every place in the medium, made before the clock starts.
    tuples: Vec<Vec<u8>>,
}

impl Model {
    /// The medium is written once, so that no later transfer allocates.
    fn new(guard: Option<GuardKind>) -> Self {
        let device = Device::new("bench", 1).unwrap();
        device
            .set(
                DeviceAttribute::PiType,
                if guard.is_some() { b"1" } else { b"0" },
            )
            .unwrap();
        device
            .power_on(&HostSettings::new(1), Address::of_host(1))
            .unwrap();
        let data = host_data();
        let guards: Vec<u16> = data
            .chunks(BLOCK)
            .map(|block| guard.map_or(0, |kind| kind.of::<Hosted>(block)))
            .collect();
        let tuples_at = |place: usize| {
            let tuple = |(&guard, lba)| {
                Tuple {
                    guard,
                    app: 0,
                    reference: lba as u32,
                }
                .to_bytes()
            };
            guards
                .iter()
                .zip(place * BLOCKS..)
                .flat_map(tuple)
                .collect()
        };
        let tuples = (0..transfers_in_medium()).map(tuples_at).collect();
        let mut model = Self {
            device,
            guard,
            data,
            tuples,
        };
        let _unit_attention = model.execute(Verb::Write, 0);
        (0..transfers_in_medium()).for_each(|place| model.transfer(Verb::Write, place));
        model
    }

    fn execute(&mut self, verb: Verb, place: usize) -> Completion {
        let lba = place * BLOCKS;
        let command = BlockCommand {
            protect: self.guard.is_some().into(),
            ..BlockCommand::new(verb, lba as u64, BLOCKS as u32)
        };
        let mut cdb = [0; MAX_CDB];
        let mut request = Request {
            cdb: command.encode(&mut cdb),
            direction: if verb == Verb::Read {
                Direction::In
            } else {
                Direction::Out
            },
            protection: self.guard.map(|host_guard| {
                Protection::new(Envelope::Both, PiType::Type1, BLOCK, host_guard, lba as u64)
            }),
            exact_length: true,
            data: &mut self.data[..],
            tuples: &mut self.tuples[place][..BLOCKS * TUPLE_SIZE],
        };
        self.device.execute(0, &mut request)
    }

    fn transfer(&mut self, verb: Verb, place: usize) {
        let completion = self.execute(verb, place);
        assert!(
            matches!(completion, Completion::Done { response, residual: 0 } if response.status == Status::GOOD)
        );
    }
}

struct Floor {
    medium: Vec<u8>,
    data: Vec<u8>,
    /// The HBA and the drive each compute a CRC. With IP guards the HBA computes both kinds.
    passes: &'static [GuardKind],
}

impl Floor {
    fn new(guard: Option<GuardKind>) -> Self {
        let passes: &[GuardKind] = match guard {
            None => &[],
            Some(GuardKind::Crc) => &[GuardKind::Crc, GuardKind::Crc],
            Some(GuardKind::Ip) => &[GuardKind::Ip, GuardKind::Crc, GuardKind::Crc],
        };
        Self {
            medium: host_data().repeat(transfers_in_medium()),
            data: host_data(),
            passes,
        }
    }

    fn transfer(&mut self, verb: Verb, place: usize) {
        let stored = &mut self.medium[place * TRANSFER..][..TRANSFER];
        match verb {
            Verb::Read => self.data.copy_from_slice(stored),
            _ => stored.copy_from_slice(&self.data),
        }
        for block in black_box(&self.data).chunks(BLOCK) {
            for kind in self.passes {
                black_box(kind.of::<Hosted>(black_box(block)));
            }
        }
    }
}

/// The time of `count` transfers at the next places.
fn time(count: u64, place: &mut usize, mut transfer: impl FnMut(usize)) -> Duration {
    let (start, places) = (Instant::now(), transfers_in_medium());
    for _ in 0..count {
        transfer(*place);
        *place = (*place + 1) % places;
    }
    start.elapsed()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Criterion times the model. The floor runs right before each of its samples, so that a
/// slow spell of the machine hits both. Returns a row of the table.
fn compare(
    criterion: &mut Criterion,
    name: &str,
    verb: Verb,
    model: &mut Model,
    floor: &mut Floor,
) -> String {
    let (mut samples, mut floor_place, mut model_place) = (Vec::new(), 0, 0);
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Bytes(TRANSFER as u64));
    group.bench_function("model", |bencher| {
        bencher.iter_custom(|count| {
            let of_floor = time(count, &mut floor_place, |place| floor.transfer(verb, place));
            let of_model = time(count, &mut model_place, |place| model.transfer(verb, place));
            let gib = (count * TRANSFER as u64) as f64 / f64::from(1 << 30);
            samples.push([of_floor, of_model].map(|time| gib / time.as_secs_f64()));
            of_model
        })
    });
    group.finish();
    if samples.is_empty() {
        return String::new();
    }
    let [floor, model] = [0, 1].map(|which| median(samples.iter().map(|pair| pair[which])));
    let ratio = median(samples.iter().map(|[floor, model]| model / floor));
    format!("{name:12}{floor:12.2}{model:12.2}{ratio:8.2}\n")
}

fn transfers(criterion: &mut Criterion) {
    let mut table = format!(
        "{:12}{:>12}{:>12}{:>8}\n",
        "128 KiB", "floor GiB/s", "model GiB/s", "ratio"
    );
    for (protection, guard) in [
        ("none", None),
        ("crc", Some(GuardKind::Crc)),
        ("ip", Some(GuardKind::Ip)),
    ] {
        let (mut model, mut floor) = (Model::new(guard), Floor::new(guard));
        for (direction, verb) in [("write", Verb::Write), ("read", Verb::Read)] {
            let name = format!("{protection}-{direction}");
            table += &compare(criterion, &name, verb, &mut model, &mut floor);
        }
    }
    print!("{table}");
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(3));
    targets = transfers
}
criterion_main!(benches);
