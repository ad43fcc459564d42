// SPDX-License-Identifier: GPL-2.0

//! What each service action does, whom it tells, and what it refuses.

use proptest::prelude::*;
use vsas_model::device::Submitted;
use vsas_model::host::hba::Request;
use vsas_model::unit::reservations::MAX_REGISTRATIONS;

use super::*;
use crate::rig::seeded;

const NONE: [&str; 0] = [];

fn sas_id(host: u32) -> Vec<u8> {
    [
        &[6, 0, 0, 0][..],
        &Address::of_host(host).0.to_be_bytes(),
        &[0; 12],
    ]
    .concat()
}

fn fc_id(host: u32) -> Vec<u8> {
    [[0; 8], Address::of_host(host).0.to_be_bytes(), [0; 8]].concat()
}

fn with_ids(mut list: Vec<u8>, ids: &[u8]) -> Vec<u8> {
    list.extend((ids.len() as u32).to_be_bytes());
    list.extend(ids);
    list
}

fn move_list(key: u64, new_key: u64, flags: u8, port: u8, id: &[u8]) -> Vec<u8> {
    let start = [
        &key.to_be_bytes()[..],
        &new_key.to_be_bytes(),
        &[0, flags, 0, port],
    ];
    with_ids(start.concat(), id)
}

#[test]
fn register_needs_the_old_key_unless_it_ignores_it() {
    let [a, b, _] = &three_hosts("");
    assert_eq!(a.out(REGISTER, 0, 9, 1), CONFLICT);
    assert_eq!(a.out(REGISTER, 0, 0, 0), GOOD);
    assert_eq!((a.keys(), a.generation()), (vec![], 1));
    // The scope and the type are ignored.
    assert_eq!(a.out(REGISTER, 0xff, 0, 1), GOOD);
    assert_eq!(a.out(REGISTER, 0, 0, 2), CONFLICT);
    assert_eq!(a.out(REGISTER, 0, 1, 2), GOOD);
    assert_eq!(b.out(REGISTER_AND_IGNORE, 0, 9, 2), GOOD);
    assert_eq!((a.keys(), a.generation()), (vec![2, 2], 4));
    a.reserve(2, 1);
    assert_eq!(a.out(REGISTER_AND_IGNORE, 0, 9, u64::MAX), GOOD);
    assert_eq!(b.reservation(), Some((u64::MAX, 1)));
    assert_eq!(b.out(REGISTER_AND_IGNORE, 0, 9, 0), GOOD);
    assert_eq!((a.keys(), a.generation()), (vec![u64::MAX], 6));
}

#[test]
fn the_other_actions_need_the_senders_own_key() {
    let [a, b, _] = &three_hosts("");
    a.register(1);
    for action in [
        RESERVE,
        RELEASE,
        CLEAR,
        PREEMPT,
        PREEMPT_AND_ABORT,
        REGISTER_AND_MOVE,
    ] {
        for (host, key) in [(a, 2), (a, 0), (b, 1), (b, 0)] {
            assert_eq!(host.out(action, 1, key, 1), CONFLICT);
        }
    }
    assert_eq!((a.keys(), a.generation()), (vec![1], 1));
}

#[test]
fn only_a_holder_may_repeat_or_release_a_reservation() {
    for reservation in TYPES {
        let [a, b, c] = &reserved(reservation);
        let (is_shared, other) = (reservation >= 7, if reservation == 1 { 3 } else { 1 });
        assert_eq!(c.reservation(), Some((u64::from(!is_shared), reservation)));
        assert_eq!(a.out(RESERVE, reservation, 1, 0), GOOD);
        assert_eq!(a.out(RESERVE, other, 1, 0), CONFLICT);
        assert_eq!(b.out(RESERVE, reservation, 2, 0) == GOOD, is_shared);
        assert_eq!(a.out(RELEASE, other, 1, 0), "05/26/04");
        assert_eq!(a.out(RELEASE, 0x10 | reservation, 1, 0), "05/26/04");
        assert_eq!(b.out(RELEASE, reservation, 2, 0), GOOD);
        assert_eq!(b.reservation().is_none(), is_shared);
        let (releaser, bystander) = if is_shared { (b, a) } else { (a, b) };
        if !is_shared {
            assert_eq!(a.out(RELEASE, reservation, 1, 0), GOOD);
        }
        let told = &[RESERVATIONS_RELEASED][..usize::from(reservation >= 5)];
        assert_eq!([bystander.attentions(), c.attentions()], [told; 2]);
        assert_eq!(releaser.attentions(), NONE);
        assert_eq!(
            (a.reservation(), a.keys().len(), a.generation()),
            (None, 3, 3)
        );
    }
}

#[test]
fn a_reservation_goes_with_its_last_holders_registration() {
    for reservation in TYPES {
        let [a, b, c] = &reserved(reservation);
        assert_eq!(c.out(REGISTER, 0, 3, 0), GOOD);
        assert_eq!(a.out(REGISTER, 0, 1, 0), GOOD);
        let told = &[RESERVATIONS_RELEASED][..usize::from(matches!(reservation, 5 | 6))];
        assert_eq!([a, b, c].map(Rig::attentions), [&NONE, told, &NONE]);
        assert_eq!(b.reservation().is_some(), reservation >= 7);
        assert_eq!(b.out(REGISTER, 0, 2, 0), GOOD);
        assert_eq!((c.reservation(), c.try_write()), (None, GOOD.into()));
    }
}

#[test]
fn clear_tells_the_other_registrants() {
    let [a, b, c] = &reserved(3);
    assert_eq!(c.out(REGISTER, 0, 3, 0), GOOD);
    assert_eq!(b.out(CLEAR, 0, 2, 0), GOOD);
    assert_eq!(
        [a, b, c].map(Rig::attentions),
        [&[RESERVATIONS_PREEMPTED][..], &[], &[]]
    );
    assert_eq!(
        (c.keys(), c.reservation(), c.generation()),
        (vec![], None, 5)
    );
}

#[test]
fn preempting_the_holder_takes_its_reservation() {
    for (old, new) in [(1, 1), (5, 5), (5, 3), (3, 8)] {
        let [a, b, c] = &reserved(old);
        assert_eq!(b.out(PREEMPT, 2, 2, 1), BAD_CDB);
        assert_eq!(b.out(PREEMPT, new, 2, 0), BAD_LIST);
        assert_eq!(b.out(PREEMPT, new, 2, 9), CONFLICT);
        assert_eq!(a.attentions(), NONE);
        assert_eq!(b.out(PREEMPT, new, 2, 1), GOOD);
        let told = &[RESERVATIONS_RELEASED][..usize::from(old != new)];
        assert_eq!(
            [a, b, c].map(Rig::attentions),
            [&[REGISTRATIONS_PREEMPTED], &NONE[..], told]
        );
        assert_eq!(a.reservation(), Some((if new == 8 { 0 } else { 2 }, new)));
        assert_eq!((a.keys(), a.generation()), (vec![2, 3], 4));
        assert_eq!([a, b].map(Rig::try_write), [CONFLICT, GOOD]);
    }
}

#[test]
fn a_holder_that_preempts_itself_stays_and_its_twin_goes() {
    let [a, b, _] = &reserved(1);
    assert_eq!(b.out(REGISTER, 0, 2, 1), GOOD);
    assert_eq!(a.out(PREEMPT, 6, 1, 1), GOOD);
    assert_eq!((a.keys(), a.reservation()), (vec![1, 3], Some((1, 6))));
    assert_eq!(b.attentions(), [REGISTRATIONS_PREEMPTED]);
}

#[test]
fn preempting_another_key_removes_only_registrations() {
    for reservation in TYPES {
        let [a, b, c] = &reserved(reservation);
        assert_eq!(b.out(PREEMPT, 0xff, 2, 3), GOOD);
        assert_eq!(
            [a, b, c].map(Rig::attentions),
            [&NONE[..], &[], &[REGISTRATIONS_PREEMPTED]]
        );
        assert_eq!(b.out(PREEMPT, 0, 2, 2), GOOD);
        assert_eq!(
            (b.keys(), b.reservation().unwrap().1),
            (vec![1], reservation)
        );
    }
}

#[test]
fn the_key_zero_preempts_all_registrants() {
    let [a, b, c] = &reserved(7);
    assert_eq!(b.out(PREEMPT, 1, 2, 0), GOOD);
    assert_eq!((b.keys(), b.reservation()), (vec![2], Some((2, 1))));
    assert_eq!([a, c].map(Rig::attentions), [[REGISTRATIONS_PREEMPTED]; 2]);
}

#[test]
fn preempt_and_abort_ends_the_victims_waiting_commands_alone() {
    for (action, is_aborted) in [(PREEMPT, false), (PREEMPT_AND_ABORT, true)] {
        let [a, b, c] = &three_hosts("");
        [(a, 1), (b, 2), (c, 3)]
            .iter()
            .for_each(|(host, key)| host.register(*key));
        let cdbs = [1, 2].map(|lba| [0x2a, 0, 0, 0, 0, lba, 0, 0, 1, 0]);
        let (mut first, mut second) = ([7; 512], [7; 512]);
        let mut writes =
            [(b, &cdbs[0], &mut first), (c, &cdbs[1], &mut second)].map(|(host, cdb, data)| {
                let mut request = Request::plain(cdb, Direction::Out, &mut data[..]);
                host.fault("delay ms=1000 op=write");
                let Submitted::Waiting(pending) = host.device.submit(0, &mut request, &|| 0, None)
                else {
                    panic!("the write did not wait");
                };
                assert_eq!(host.counter("faults_fired"), 1);
                (host, pending, request)
            });
        // Without a reservation, nothing else keeps the victim's write from the medium.
        assert_eq!(a.out(action, 0, 1, 2), GOOD);
        assert_eq!(b.device.next_due(0).unwrap().1 == 0, is_aborted);
        // Nor does the unit attention.
        assert_eq!(b.attentions(), [REGISTRATIONS_PREEMPTED]);
        let endings = writes
            .each_mut()
            .map(|(host, pending, request)| ending(host.device.resume(*pending, request, None)));
        assert_eq!(endings, [if is_aborted { ABORTED } else { GOOD }, GOOD]);
        let written = [1, 2].map(|lba| a.read(lba, 1).unwrap() == [7; 512]);
        assert_eq!(written, [!is_aborted, true]);
    }
}

#[test]
fn preempt_and_abort_lets_the_tape_out_that_its_victim_had_locked_in() {
    const UNLOAD: [u8; 6] = [0x1b, 0, 0, 0, 0, 0];
    let [a, b, _] = &three_hosts("type=tape");
    a.register(1);
    b.register(2);
    assert_eq!(b.plain(&[0x1e, 0, 0, 0, 1, 0]), GOOD);
    // ALLOW passes each reservation, so it must speak for its own nexus alone.
    assert_eq!(a.plain(&[0x1e, 0, 0, 0, 0, 0]), GOOD);
    assert_eq!(a.plain(&UNLOAD), "05/53/02");
    assert_eq!(a.out(PREEMPT_AND_ABORT, 0, 1, 2), GOOD);
    assert_eq!(a.plain(&UNLOAD), GOOD);
}

#[test]
fn register_and_move_hands_the_reservation_to_another_host() {
    const UNREG: u8 = 2;
    let [a, b, c] = &three_hosts("");
    let send = |host: &Rig, list: Vec<u8>| host.out_with_list(REGISTER_AND_MOVE, 0, &list);
    a.register(1);
    assert_eq!(send(a, move_list(1, 2, 0, 2, &fc_id(2))), BAD_CDB);
    a.reserve(1, 3);
    for (new_key, port, id) in [
        (0, 2, fc_id(2)),
        (2, 2, sas_id(2)),
        (2, 3, fc_id(2)),
        (2, 9, fc_id(2)),
        (2, 1, sas_id(1)),
        (2, 2, vec![]),
        (2, 2, fc_id(2)[..20].to_vec()),
    ] {
        assert_eq!(send(a, move_list(1, new_key, 0, port, &id)), BAD_LIST);
    }
    assert_eq!(send(a, move_list(1, 2, 0, 2, &fc_id(2))), GOOD);
    assert_eq!((c.keys(), c.reservation()), (vec![1, 2], Some((2, 3))));
    assert_eq!([a, b].map(Rig::try_write), [CONFLICT, GOOD]);
    assert_eq!(send(a, move_list(1, 3, 0, 3, &sas_id(3))), CONFLICT);
    assert_eq!(send(b, move_list(2, 7, UNREG | APTPL, 1, &sas_id(1))), GOOD);
    assert_eq!(
        (c.keys(), c.reservation(), c.generation()),
        (vec![7], Some((7, 3)), 3)
    );
    assert_eq!(c.reserve_in(2)[3] & 1, 1, "PTPL_A");

    let [a, ..] = &reserved(8);
    assert_eq!(send(a, move_list(1, 2, 0, 2, &fc_id(2))), CONFLICT);
}

#[test]
fn all_tg_pt_stands_for_each_path_of_the_senders_host() {
    let [a, b, _] = &three_hosts("");
    let twin = &path_to(a, 1, 4, "");
    a.attentions();
    b.attentions();
    assert_eq!(a.register_with(ALL_TG_PT, 0, 1), GOOD);
    assert_eq!((a.keys(), a.generation()), (vec![1, 1], 1));
    a.reserve(1, 5);
    assert_eq!([twin, b].map(Rig::try_write), [GOOD, CONFLICT]);
    assert_eq!(twin.register_with(0, 1, 4), GOOD);
    assert_eq!(a.register_with(ALL_TG_PT, 1, 2), CONFLICT);
    assert_eq!(a.keys(), [1, 4]);
    let unregister = basic_list(0, 0, ALL_TG_PT);
    assert_eq!(
        twin.out_with_list(REGISTER_AND_IGNORE, 0, &unregister),
        GOOD
    );
    assert_eq!((a.keys(), a.reservation()), (vec![], None));
}

#[test]
fn spec_i_pt_registers_all_the_named_hosts_or_none() {
    let [a, b, c] = &three_hosts("");
    let register = |action, key, flags, ids: &[u8]| {
        a.out_with_list(
            action,
            0,
            &with_ids(basic_list(key, 5, SPEC_I_PT | flags), ids),
        )
    };
    let both = [fc_id(2), sas_id(3)].concat();
    // No other host reaches the port that the command came through.
    assert_eq!(register(REGISTER, 0, 0, &both), BAD_LIST);
    assert_eq!(register(REGISTER, 0, ALL_TG_PT, &sas_id(9)), BAD_LIST);
    assert_eq!(register(REGISTER, 0, ALL_TG_PT, &both[..40]), BAD_LIST);
    assert_eq!(register(REGISTER_AND_IGNORE, 0, ALL_TG_PT, &both), BAD_LIST);
    assert_eq!(a.register_with(SPEC_I_PT, 0, 5), "05/1A/00");
    c.register(3);
    assert_eq!(register(REGISTER, 0, ALL_TG_PT, &both), BAD_LIST);
    assert_eq!(a.keys(), [3]);
    assert_eq!(register(REGISTER, 0, ALL_TG_PT, &fc_id(2)), GOOD);
    assert_eq!(a.keys(), [3, 5, 5]);
    b.reserve(5, 1);
    assert_eq!(register(REGISTER, 5, ALL_TG_PT, &[]), BAD_LIST);
}

#[test]
fn the_reports_have_the_standards_bytes() {
    let [a, _, c] = &reserved(5);
    assert_eq!(c.out(REGISTER, 0, 3, 0), GOOD);
    assert_eq!(a.reserve_in(2), [0, 8, 0x9d, 0xb0, 0xea, 0x01, 0, 0]);
    let descriptor = |key, holder, kind, port, id: Vec<u8>| {
        let start = vec![
            0, 0, 0, 0, 0, 0, 0, key, 0, 0, 0, 0, holder, kind, 0, 0, 0, 0, 0, port,
        ];
        with_ids(start, &id)
    };
    let descriptors = [
        descriptor(1, 1, 5, 1, sas_id(1)),
        descriptor(2, 0, 0, 2, fc_id(2)),
    ];
    assert_eq!(
        c.reserve_in(3),
        with_ids(vec![0, 0, 0, 4], &descriptors.concat())
    );
    // The length does not follow the allocation length.
    let short = c.data_in(&[0x5e, 0, 0, 0, 0, 0, 0, 0, 9, 0], 64).unwrap();
    assert_eq!(short, [0, 0, 0, 4, 0, 0, 0, 16, 0]);

    let status = reserved(8)[0].reserve_in(3);
    assert!(status[8..].chunks(48).all(|it| it[12..14] == [1, 8]));
}

#[test]
fn bad_requests_are_refused_and_change_nothing() {
    let rig = Rig::new("");
    rig.register(1);
    for scope_and_type in [0, 2, 4, 9, 0x11] {
        assert_eq!(rig.out(RESERVE, scope_and_type, 1, 0), BAD_CDB);
    }
    for len in [0, 23, 25, 4096, 60_000] {
        let mut list = basic_list(1, 0, 0);
        list.resize(len, 0);
        assert_eq!(rig.out_with_list(CLEAR, 0, &list), "05/1A/00");
    }
    assert_eq!(
        rig.out_with_list(CLEAR, 0, &basic_list(1, 0, SPEC_I_PT)),
        BAD_LIST
    );
    assert_eq!(rig.out(REPLACE_LOST, 1, 0, 2), "05/26/04");
    assert_eq!(rig.out(9, 1, 1, 0), BAD_CDB);
    assert_eq!(rig.plain(&[0x5e, 4, 0, 0, 0, 0, 0, 0, 0, 0]), BAD_CDB);
    assert_eq!(
        (rig.keys(), rig.reservation(), rig.generation()),
        (vec![1], None, 1)
    );
}

#[test]
fn the_registrations_of_removed_paths_fill_the_table_until_they_are_preempted() {
    let a = Rig::new("");
    a.register(1);
    for number in 2..=MAX_REGISTRATIONS as u32 {
        let path = path_to(&a, number, number, "");
        path.register(2);
        remove(path);
    }
    let last = path_to(&a, 99, 99, "");
    assert_eq!(last.register_with(0, 0, 3), "05/55/04");
    a.attentions();
    assert_eq!(a.reserve_in(3).len(), 8 + 16 * 48);
    assert_eq!(a.out(PREEMPT, 0, 1, 2), GOOD);
    last.register(3);
}

proptest! {
    #![proptest_config(seeded(48))]

    /// READ FULL STATUS and the check of a write come from different state.
    #[test]
    fn after_any_commands_writes_pass_just_where_the_full_status_says(
        steps in prop::collection::vec((0..3usize, 0..9u8, 0..10u8, 0..4u64, 0..16u8), 1..40)
    ) {
        let hosts = three_hosts("size_mb=1");
        let mut keys = [0; 3];
        for (sender, action, scope_and_type, action_key, flags) in steps {
            let (host, before) = (&hosts[sender], hosts[0].reserve_in(3));
            let list = match action {
                REGISTER_AND_MOVE => move_list(keys[sender], action_key, flags & 3, 3, &sas_id(3)),
                _ => basic_list(keys[sender], action_key, flags & !SPEC_I_PT),
            };
            let answer = host.out_with_list(action, scope_and_type, &list);
            let attentions = hosts.iter().flat_map(Rig::attentions).count();
            let status = hosts[0].reserve_in(3);
            prop_assert!(answer == GOOD || (status == before && attentions == 0));
            let reservation = hosts[0].reservation().map(|(_, it)| it);
            let mut holders = 0;
            for (index, host) in hosts.iter().enumerate() {
                let own = status[8..].chunks(48).find(|it| usize::from(it[19]) == index + 1);
                keys[index] = own.map_or(0, |it| number(&it[..8]));
                let holds = own.is_some_and(|it| it[12] == 1);
                holders += usize::from(holds);
                let passes = reservation.is_none_or(|it| holds || (it >= 5 && own.is_some()));
                prop_assert_eq!(host.try_write() == GOOD, passes);
            }
            prop_assert_eq!(holders > 0, reservation.is_some());
            prop_assert!(holders <= 1 || reservation >= Some(7));
        }
    }
}
