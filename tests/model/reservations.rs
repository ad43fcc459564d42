// SPDX-License-Identifier: GPL-2.0

//! Persistent reservations, and RESERVE and RELEASE, between several hosts.

mod conflicts;
mod persistence;
mod service_actions;

use vsas_model::device::Completion;
use vsas_model::link::{Direction, Reset};
use vsas_model::platform::Platform;
use vsas_model::scsi::Status;
use vsas_model::topology::identity::Address;

use crate::rig::Rig;

// The tests spell out their own bytes, so that they do not share a mistake with the model.
const REGISTER: u8 = 0;
const RESERVE: u8 = 1;
const RELEASE: u8 = 2;
const CLEAR: u8 = 3;
const PREEMPT: u8 = 4;
const PREEMPT_AND_ABORT: u8 = 5;
const REGISTER_AND_IGNORE: u8 = 6;
const REGISTER_AND_MOVE: u8 = 7;
const REPLACE_LOST: u8 = 8;

const APTPL: u8 = 0x01;
const ALL_TG_PT: u8 = 0x04;
const SPEC_I_PT: u8 = 0x08;

const TYPES: [u8; 6] = [1, 3, 5, 6, 7, 8];
const TEST_UNIT_READY: [u8; 6] = [0; 6];
const RESERVE_6: [u8; 6] = [0x16, 0, 0, 0, 0, 0];
const RELEASE_6: [u8; 6] = [0x17, 0, 0, 0, 0, 0];
const RESERVE_10: [u8; 10] = [0x56, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const RELEASE_10: [u8; 10] = [0x57, 0, 0, 0, 0, 0, 0, 0, 0, 0];

const GOOD: &str = "GOOD";
const CONFLICT: &str = "CONFLICT";
const ABORTED: &str = "ABORTED";
const BAD_CDB: &str = "05/24/00";
const BAD_LIST: &str = "05/26/00";
const RESERVATIONS_PREEMPTED: &str = "06/2A/03";
const RESERVATIONS_RELEASED: &str = "06/2A/04";
const REGISTRATIONS_PREEMPTED: &str = "06/2A/05";

/// `GOOD`, `CONFLICT`, `ABORTED` or the sense.
pub fn ending(completion: Completion) -> String {
    let Completion::Done { response, .. } = completion else {
        panic!("the command did not end: {completion:?}");
    };
    match response.status {
        Status::GOOD => GOOD.into(),
        Status::RESERVATION_CONFLICT => CONFLICT.into(),
        Status::TASK_ABORTED => ABORTED.into(),
        _ => response.sense().unwrap().to_string(),
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |all, &it| (all << 8) | u64::from(it))
}

fn basic_list(key: u64, action_key: u64, flags: u8) -> Vec<u8> {
    [
        key.to_be_bytes(),
        action_key.to_be_bytes(),
        [0, 0, 0, 0, flags, 0, 0, 0],
    ]
    .concat()
}

/// What a host does with reservations.
trait Initiator {
    fn send(&self, cdb: &[u8], direction: Direction, data: &[u8]) -> String;
    fn reserve_in(&self, action: u8) -> Vec<u8>;

    fn plain(&self, cdb: &[u8]) -> String {
        self.send(cdb, Direction::None, &[])
    }

    fn out_with_list(&self, action: u8, scope_and_type: u8, list: &[u8]) -> String {
        let [.., high, low] = list.len().to_be_bytes();
        let cdb = [0x5f, action, scope_and_type, 0, 0, 0, 0, high, low, 0];
        self.send(&cdb, Direction::Out, list)
    }

    fn out(&self, action: u8, scope_and_type: u8, key: u64, action_key: u64) -> String {
        self.out_with_list(action, scope_and_type, &basic_list(key, action_key, 0))
    }

    fn register_with(&self, flags: u8, key: u64, new_key: u64) -> String {
        self.out_with_list(REGISTER, 0, &basic_list(key, new_key, flags))
    }

    #[track_caller]
    fn register(&self, key: u64) {
        assert_eq!(self.register_with(0, 0, key), GOOD);
    }

    #[track_caller]
    fn reserve(&self, key: u64, reservation: u8) {
        assert_eq!(self.out(RESERVE, reservation, key, 0), GOOD);
    }

    fn generation(&self) -> u64 {
        number(&self.reserve_in(0)[..4])
    }

    /// In ascending order.
    fn keys(&self) -> Vec<u64> {
        let data = self.reserve_in(0);
        assert_eq!(number(&data[4..8]) as usize, data.len() - 8);
        let mut keys: Vec<u64> = data[8..].chunks(8).map(number).collect();
        keys.sort();
        keys
    }

    /// The holder's key, and the type.
    fn reservation(&self) -> Option<(u64, u8)> {
        let data = self.reserve_in(1);
        assert_eq!(number(&data[4..8]) as usize, data.len() - 8);
        (data.len() > 8).then(|| (number(&data[8..16]), data[21]))
    }

    /// Takes them all.
    fn attentions(&self) -> Vec<String> {
        let answers = std::iter::repeat_with(|| self.plain(&TEST_UNIT_READY));
        answers.take_while(|it| it.starts_with("06")).collect()
    }

    /// Of a disk's first block.
    fn try_write(&self) -> String {
        self.send(
            &[0x2a, 0, 0, 0, 0, 0, 0, 0, 1, 0],
            Direction::Out,
            &[0; 512],
        )
    }
}

impl<P: Platform> Initiator for Rig<P> {
    fn send(&self, cdb: &[u8], direction: Direction, data: &[u8]) -> String {
        ending(self.execute(cdb, direction, &mut data.to_vec(), None))
    }

    fn reserve_in(&self, action: u8) -> Vec<u8> {
        let cdb = [0x5e, action, 0, 0, 0, 0, 0, 0x10, 0, 0];
        self.data_in(&cdb, 4096).unwrap()
    }
}

/// Another path to the unit of `first`, with the addresses of these two serials.
fn path_to<P: Platform>(first: &Rig<P>, host: u32, device: u32, attributes: &str) -> Rig<P> {
    let mut rig = Rig::with_serial(device);
    rig.device.reach_unit_of(Some(&first.device)).unwrap();
    rig.set(attributes);
    rig.device
        .power_on(&rig.host, Address::of_host(host))
        .unwrap();
    rig.attentions();
    rig
}

/// Frees its port, as `rmdir` does.
fn remove<P: Platform>(path: Rig<P>) {
    path.device.power_off();
    path.device.reach_unit_of(None).unwrap();
}

/// One unit on the hosts 1, 2 and 3, of which the second has Fibre Channel.
fn three_hosts(attributes: &str) -> [Rig; 3] {
    let first = Rig::new(attributes);
    let second = path_to(&first, 2, 2, "protocol=fcp");
    let third = path_to(&first, 3, 3, "");
    for rig in [&first, &second, &third] {
        rig.attentions();
    }
    [first, second, third]
}

/// Three hosts with the keys 1, 2 and 3, of which the first has reserved the disk.
fn reserved(reservation: u8) -> [Rig; 3] {
    let hosts = three_hosts("");
    for (host, key) in hosts.iter().zip(1..) {
        host.register(key);
    }
    hosts[0].reserve(1, reservation);
    hosts
}

#[test]
fn reserve_keeps_others_out_until_its_holder_releases() {
    for unit in ["type=disk", "type=array", "type=tape"] {
        for (reserve, release) in [(&RESERVE_6[..], &RELEASE_10[..]), (&RESERVE_10, &RELEASE_6)] {
            let [a, b, _] = &three_hosts(unit);
            assert_eq!([a.plain(reserve), a.plain(reserve)], [GOOD; 2]);
            assert_eq!([b.plain(reserve), b.plain(release)], [CONFLICT, GOOD]);
            assert_eq!(
                [a, b].map(|it| it.plain(&TEST_UNIT_READY)),
                [GOOD, CONFLICT]
            );
            assert_eq!([a, b].map(|it| it.register_with(0, 0, 1)), [CONFLICT; 2]);
            assert_eq!([a.plain(release), b.plain(reserve)], [GOOD; 2]);
            assert_eq!(a.plain(&TEST_UNIT_READY), CONFLICT);
        }
    }
}

#[test]
fn reserve_refuses_third_parties_and_extents() {
    let rig = Rig::new("");
    assert_eq!(rig.plain(&[0x56, 0x10, 0, 7, 0, 0, 0, 0, 0, 0]), BAD_CDB);
    assert_eq!(rig.plain(&[0x16, 0x01, 0, 0, 0, 0]), BAD_CDB);
}

#[test]
fn resets_end_a_reserve_and_leave_a_persistent_reservation() {
    for reset in [Reset::LogicalUnit, Reset::Nexus, Reset::Hard] {
        let [a, b, c] = &three_hosts("");
        assert_eq!(a.plain(&RESERVE_6), GOOD);
        assert!(c.device.reset(reset));
        b.attentions();
        assert_eq!(b.try_write(), GOOD, "{reset:?}");

        let [a, b, _] = &reserved(1);
        assert!(a.device.reset(reset));
        b.attentions();
        assert_eq!(b.try_write(), CONFLICT);
        assert_eq!((b.keys(), b.generation()), (vec![1, 2, 3], 3));
    }
}

#[test]
fn only_the_holders_loss_of_its_nexus_ends_a_reserve() {
    let [a, b, c] = &three_hosts("");
    assert_eq!(a.plain(&RESERVE_6), GOOD);
    c.device.pull_cable();
    assert_eq!(b.try_write(), CONFLICT);
    a.device.pull_cable();
    assert_eq!(b.try_write(), GOOD);

    let [a, b, _] = &reserved(1);
    a.device.pull_cable();
    assert_eq!(b.try_write(), CONFLICT);
    a.device.insert_cable();
    assert_eq!([a.try_write(), a.try_write()], ["06/29/07", GOOD]);
}

#[test]
fn reserve_goes_with_its_path_and_with_the_power() {
    let [a, b, _] = &three_hosts("");
    assert_eq!(b.plain(&RESERVE_6), GOOD);
    b.device.power_off();
    a.attentions();
    assert_eq!(a.plain(&RESERVE_6), GOOD);

    let rig = Rig::new("");
    assert_eq!(rig.plain(&RESERVE_6), GOOD);
    rig.power_on();
    rig.register(1);
}

#[test]
fn among_registrations_reserve_and_release_do_nothing_or_conflict() {
    for command in [RESERVE_6, RELEASE_6] {
        let hosts = three_hosts("");
        let answers = || hosts.each_ref().map(|it| it.plain(&command));
        hosts[0].register(1);
        hosts[1].register(2);
        assert_eq!(answers(), [CONFLICT; 3]);
        for reservation in TYPES {
            hosts[0].reserve(1, reservation);
            let registrant = if reservation < 5 { CONFLICT } else { GOOD };
            assert_eq!(answers(), [GOOD, registrant, CONFLICT]);
            assert_eq!(hosts[2].reservation().unwrap().1, reservation);
            assert_eq!(hosts[0].out(RELEASE, reservation, 1, 0), GOOD);
            hosts[1].attentions();
            assert_eq!(hosts[2].try_write(), GOOD);
        }
    }
}

#[test]
fn a_conflict_yields_to_the_attention_of_a_reset_and_to_no_other() {
    let [a, b, _] = &reserved(1);
    assert_eq!(a.out(PREEMPT, 1, 1, 2), GOOD);
    assert!(a.device.reset(Reset::LogicalUnit));
    assert_eq!(
        [(); 3].map(|()| b.try_write()),
        ["06/29/03", CONFLICT, CONFLICT]
    );
    assert_eq!(b.attentions(), [REGISTRATIONS_PREEMPTED]);
}

#[test]
fn a_registration_stays_with_its_addresses_and_not_with_its_port() {
    let a = Rig::new("");
    let b = path_to(&a, 2, 2, "");
    b.register(2);
    b.reserve(2, 1);
    remove(b);
    let stranger = path_to(&a, 3, 3, "");
    assert_eq!(stranger.try_write(), CONFLICT);
    let b = path_to(&a, 2, 2, "");
    assert_eq!(b.try_write(), GOOD);
    assert_eq!(number(&b.reserve_in(3)[26..28]), 3, "its relative port");
}
