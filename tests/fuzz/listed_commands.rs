// SPDX-License-Identifier: GPL-2.0

//! Each command that a unit reports, with only those bits that its usage map allows. So all get
//! past the first check, which few of the `cdbs` target's do.

use std::sync::LazyLock;

use vsas_model::device::Device;
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::settings::HostSettings;
use vsas_model::topology::identity::Address;

use crate::{ask, path_to, send, set, take_piece};

const UNITS: [&str; 8] = [
    "size_mb=4 zone_size_mb=1 conventional_zones=1 max_open_zones=2 write_cache_mb=1",
    "size_mb=6 zone_size_mb=2 zone_capacity_mb=1 physical_block_size=4096 pi_type=2",
    "size_mb=1 atomic_blocks=16 write_cache_mb=1 streams=3 removable=1",
    "size_mb=1 atomic_blocks=64 atomic_granularity=4 atomic_alignment=8 pi_type=3 block_size=4096",
    "size_mb=1 provisioning=full physical_block_size=4096 lowest_aligned=7 pi_type=0 health=failing",
    "type=array size_mb=1 atomic_blocks=16 stripe_blocks=3 write_cache_mb=1",
    "type=tape size_mb=4",
    "type=enclosure slots=4",
];

fn unit(attributes: &str) -> Device<Hosted> {
    let device = Device::new("fuzz", 1).unwrap();
    set(&device, &format!("{attributes} alua=optimized"));
    (device.power_on(&HostSettings::new(1), Address::of_host(1))).unwrap();
    send(&device, &[0; 6], Direction::None, &mut []);
    device
}

/// A CDB with all fields zero, and its usage map.
type Command = (Vec<u8>, Vec<u8>);

fn commands_of(device: &Device<Hosted>) -> Vec<Command> {
    let report = |options, opcode, action: &[u8]| {
        let cdb = [
            0xa3, 0x0c, options, opcode, action[0], action[1], 0, 0, 0x10, 0, 0, 0,
        ];
        ask(device, &cdb, 0x1000)
    };
    let all = report(0, 0, &[0, 0]);
    let descriptors = all[4..][..usize::from(u16::from_be_bytes([all[2], all[3]]))].chunks(8);
    let describe = |descriptor: &[u8]| {
        let (opcode, has_action, len) = (descriptor[0], descriptor[5] & 1, descriptor[7].into());
        let mut usage = report(1 + has_action, opcode, &descriptor[2..])[4..][..len].to_vec();
        let fixed: &[(usize, u8)] = match (has_action, len) {
            (0, _) => &[(0, 0xff)],
            (_, 32) => &[(0, 0xff), (7, 0xff), (8, 0xff), (9, 0xff)],
            _ => &[(0, 0xff), (1, 0x1f)],
        };
        let mut cdb = vec![0; len];
        for &(at, mask) in fixed {
            (cdb[at], usage[at]) = (usage[at] & mask, usage[at] & !mask);
        }
        if len == 32 {
            cdb[7] = 24;
        }
        (cdb, usage)
    };
    descriptors.map(describe).collect()
}

/// A unit, then commands. Each has a length, a choice, options, the length of its buffer, the rest
/// of its CDB and the start of its data.
pub fn listed_commands(input: &[u8]) {
    static COMMANDS: LazyLock<[Vec<Command>; UNITS.len()]> =
        LazyLock::new(|| UNITS.map(|it| commands_of(&unit(it))));
    let Some((&choice, mut input)) = input.split_first() else {
        return;
    };
    let choice = usize::from(choice) % UNITS.len();
    let (first, commands) = (unit(UNITS[choice]), &COMMANDS[choice]);
    let second = path_to(&first, 2, 3);
    while let Some([command, options, length, rest @ ..]) = take_piece(&mut input) {
        let (mut cdb, usage) = commands[usize::from(*command) % commands.len()].clone();
        let (fields, data) = rest.split_at(rest.len().min(cdb.len() - 1));
        for ((byte, allowed), field) in cdb.iter_mut().zip(usage).skip(1).zip(fields) {
            *byte |= field & allowed;
        }
        let direction = [Direction::Out, Direction::In][usize::from(options & 1)];
        let mut data = data.to_vec();
        data.resize(
            usize::from(*length) * [1, 8, 512, 520][usize::from((options >> 1) & 3)],
            0,
        );
        send(
            if options & 8 == 0 { &first } else { &second },
            &cdb,
            direction,
            &mut data,
        );
    }
}
