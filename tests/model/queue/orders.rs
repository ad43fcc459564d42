// SPDX-License-Identifier: GPL-2.0

//! Enumerates the orders of three overlapping commands, with an abort or a reset among them.
//!
//! A command's submission comes before its resumption, and an abort after the submission of its
//! command. Every other order is tried, and checked against a medium that is a plain array.

use vsas_model::device::{Completion, Pending, Submitted};
use vsas_model::link::jammer::Jammer;
use vsas_model::link::{Direction, Reset};

use super::{Io, PROTOCOLS};
use crate::checker::{explore, LINK_FATES};
use crate::rig::{code, pattern, status, Rig};

const BLOCK: usize = 512;
const BLOCKS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Event {
    Submit(usize),
    Resume(usize),
    Abort(usize),
    Reset(Reset),
}

fn orders(cancellation: Event) -> Vec<Vec<Event>> {
    fn extend(done: &mut Vec<Event>, all: &[Event], orders: &mut Vec<Vec<Event>>) {
        if done.len() == all.len() {
            return orders.push(done.clone());
        }
        for &event in all {
            let is_ready = match event {
                Event::Resume(index) | Event::Abort(index) => done.contains(&Event::Submit(index)),
                Event::Submit(_) | Event::Reset(_) => true,
            };
            if is_ready && !done.contains(&event) {
                done.push(event);
                extend(done, all, orders);
                done.pop();
            }
        }
    }
    let commands = (0..3).flat_map(|index| [Event::Submit(index), Event::Resume(index)]);
    let all: Vec<_> = commands.chain([cancellation]).collect();
    let mut orders = Vec::new();
    extend(&mut Vec::new(), &all, &mut orders);
    orders
}

/// Two writes that share a block, and a read of both. Two share a queue, and so a link's tags.
fn check(rig: &Rig, order: &[Event], jammer: Option<&dyn Jammer>) {
    let mut medium = pattern(9, BLOCKS * BLOCK);
    rig.write(0, &medium).unwrap();
    let mut commands = [
        Io::write(0, &pattern(1, 2 * BLOCK)),
        Io::write(1, &pattern(2, 2 * BLOCK)).on(1),
        Io::read(0, BLOCKS),
    ];
    let mut waiting: [Option<Pending>; 3] = [None; 3];
    let mut has_unit_attention = false;
    for &event in order {
        match event {
            Event::Submit(index) => match commands[index].submit(rig, 0, jammer) {
                Submitted::Waiting(pending) => waiting[index] = Some(pending),
                ran => panic!("{event:?} of {order:?}: {ran:?}"),
            },
            Event::Abort(index) => {
                if let Some(pending) = waiting[index].take() {
                    assert!(rig.device.abort(pending), "{order:?}");
                    let late = commands[index].resume(rig, pending);
                    assert_eq!(late, Completion::Pending(pending), "{order:?}");
                }
            }
            Event::Reset(reset) => {
                assert!(rig.device.reset(reset), "{order:?}");
                has_unit_attention = true;
                for (command, pending) in commands.iter_mut().zip(&mut waiting) {
                    if let Some(pending) = pending.take() {
                        assert_eq!(
                            command.resume(rig, pending),
                            Completion::Pending(pending),
                            "{order:?}"
                        );
                    }
                }
            }
            Event::Resume(index) => {
                let Some(pending) = waiting[index].take() else {
                    continue;
                };
                let command = &mut commands[index];
                let result = code(status(rig.device.resume(
                    pending,
                    &mut command.request(),
                    jammer,
                )));
                if std::mem::take(&mut has_unit_attention) {
                    assert!(result.starts_with("06/29"), "{result} in {order:?}");
                    continue;
                }
                assert_eq!(result, "GOOD", "{event:?} of {order:?}");
                match command.direction {
                    Direction::Out => {
                        medium[index * BLOCK..][..2 * BLOCK].copy_from_slice(&command.data)
                    }
                    _ => assert!(command.data == medium, "the read of {order:?}"),
                }
            }
        }
        for queue in 0..2 {
            let of_queue = commands
                .iter()
                .zip(waiting)
                .filter(|(command, _)| command.queue == queue);
            let expected: Vec<_> = of_queue.filter_map(|(_, pending)| pending).collect();
            let due = rig.device.next_due(queue).map(|(pending, _)| pending);
            assert!(
                due.map_or(expected.is_empty(), |due| expected.contains(&due)),
                "{event:?} of {order:?}"
            );
        }
    }
    assert_eq!(
        rig.command(&[0; 6]).is_err(),
        has_unit_attention,
        "{order:?}"
    );
    assert!(
        rig.read(0, BLOCKS as u32).unwrap() == medium,
        "the medium after {order:?}"
    );
}

/// The depth is just enough, so a place that is not given back fails a later order.
fn rig(attributes: &str) -> Rig {
    Rig::new(&format!("{attributes} latency_us=1 queue_depth=3"))
}

#[test]
fn every_order_with_an_abort_or_a_reset_leaves_the_right_data() {
    let aborts = [0, 1, 2].map(|index| (Event::Abort(index), 420));
    let resets =
        [Reset::LogicalUnit, Reset::Nexus, Reset::Hard].map(|reset| (Event::Reset(reset), 630));
    for protocol in PROTOCOLS {
        for device in ["type=disk", "type=array stripe_blocks=1"] {
            let rig = rig(&format!("{protocol} {device}"));
            for (cancellation, count) in aborts.into_iter().chain(resets) {
                let orders = orders(cancellation);
                assert_eq!(orders.len(), count);
                orders.iter().for_each(|order| check(&rig, order, None));
            }
        }
    }
}

#[test]
#[ignore = "long"]
fn so_does_every_order_with_an_abort_and_a_fault_on_any_signal() {
    for protocol in PROTOCOLS {
        let rig = rig(protocol);
        for order in orders(Event::Abort(0)) {
            let runs = explore(1, LINK_FATES, |script| {
                // An FCP port remembers earlier exchanges, and a run must not depend on them.
                rig.power_on();
                check(&rig, &order, Some(script));
            });
            assert!(runs > 10);
        }
    }
}
