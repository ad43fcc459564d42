// SPDX-License-Identifier: GPL-2.0

//! The parameter lists that concern all paths to a unit.

use vsas_model::device::Device;
use vsas_model::link::Direction;
use vsas_model::settings::Alua;

use crate::memory_files::{self as files, InMemory};
use crate::{ask, open, path_to, send, set, take_piece};

/// Two from one SAS host, one from another, and one on Fibre Channel.
fn paths() -> [Device<InMemory>; 4] {
    let first = open("").unwrap();
    let [second, third, fourth] = [(2, 1), (3, 3), (4, 2)].map(|it| path_to(&first, it.0, it.1));
    [first, second, third, fourth]
}

fn new_paths() -> [Device<InMemory>; 4] {
    files::reset([("/disk".into(), vec![0; 4096])].into());
    paths()
}

/// READ FULL STATUS, without the generation.
pub fn full_status(device: &Device<InMemory>) -> Vec<u8> {
    ask(device, &[0x5e, 3, 0, 0, 0, 0, 0, 4, 0, 0], 1024).split_off(4)
}

/// PERSISTENT RESERVE OUT commands: a length, a path, a service action, a type and a list.
pub fn reservations(mut input: &[u8]) {
    let all = new_paths();
    let mut status = full_status(&all[0]);
    while let Some([path, action, scope_and_type, list @ ..]) = take_piece(&mut input) {
        let device = &all[usize::from(*path) % all.len()];
        let cdb = [
            0x5f,
            action % 10,
            *scope_and_type,
            0,
            0,
            0,
            0,
            0,
            list.len() as u8,
            0,
        ];
        let is_good = send(device, &cdb, Direction::Out, &mut list.to_vec());
        let before = std::mem::replace(&mut status, full_status(device));
        assert!(is_good || status == before);
    }
    let has_aptpl = ask(&all[0], &[0x5e, 2, 0, 0, 0, 0, 0, 0, 8, 0], 8)[3] & 1 != 0;
    all.iter().for_each(Device::power_off);
    let after = full_status(&paths()[0]);
    assert_eq!(
        after,
        if has_aptpl {
            status
        } else {
            vec![0; after.len()]
        }
    );
}

/// SET TARGET PORT GROUPS commands: a length, a path and a list.
pub fn port_groups(mut input: &[u8]) {
    let all = new_paths();
    set(&all[1], "alua=standby");
    let states = || -> [Alua; 4] { all.each_ref().map(|it| it.settings().port.alua) };
    while let Some([path, list @ ..]) = take_piece(&mut input) {
        let (device, before) = (&all[usize::from(*path) % all.len()], states());
        ask(device, &[0xa3, 0x0a, 0, 0, 0, 0, 0, 0, 0, 255, 0, 0], 255);
        let cdb = [0xa4, 0x0a, 0, 0, 0, 0, 0, 0, 0, list.len() as u8, 0, 0];
        let is_good = send(device, &cdb, Direction::Out, &mut list.to_vec());
        assert!(is_good || states() == before);
    }
}
