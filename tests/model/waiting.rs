// SPDX-License-Identifier: GPL-2.0

//! A command that waits between its COMMAND frame and its data, on a link without a device.

use vsas_model::env::Env;
use vsas_model::fault::{Access, Faults, Injector};
use vsas_model::host::hba::{Hba, Request};
use vsas_model::hosted::Hosted;
use vsas_model::link::jammer::Jammer;
use vsas_model::link::mode::LinkControl;
use vsas_model::link::tags::{Tag, TagSet, MAX_PENDING};
use vsas_model::link::{
    Client, CutShort, DeviceServer, Direction, Link, Outcome, Phase, Reset, TaskFunction, Transfer,
    WaitingCommand,
};
use vsas_model::scsi::sense::Sense;
use vsas_model::scsi::{Ending, Response, Status};
use vsas_model::settings::{DeviceSettings, Protocol, Retries};
use vsas_model::stats::{Counter, Stats};
use vsas_model::topology::identity::{Address, Identity, Names};
use vsas_model::trace::Tracer;

use crate::checker::{explore, LINK_FATES};
use crate::rig::pattern;

const PROTOCOLS: [Protocol; 2] = [Protocol::Ssp, Protocol::Fcp];
const CDB: [u8; 16] = *b"a CDB of sixteen";
const LENGTH: usize = 3072;
const GOOD: Outcome = Outcome::Ended(Response::GOOD);

/// Gives one answer to `begin`, and moves data to and from `medium`.
struct Server {
    answer: Result<Phase, Ending>,
    begun: usize,
    medium: Vec<u8>,
}

impl DeviceServer for Server {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending> {
        assert_eq!(cdb, CDB);
        self.begun += 1;
        self.answer
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        burst.copy_from_slice(&self.medium[offset..][..burst.len()]);
        Ok(())
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        self.medium[offset..][..data.len()].copy_from_slice(data);
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Ending> {
        Ok(())
    }

    fn reset(&mut self, _: Reset) {}
}

struct BareLink {
    link: Link<Hosted>,
    identity: Identity,
    control: LinkControl,
    stats: Stats<Hosted>,
    faults: Faults<Hosted>,
    server: Server,
    direction: Direction,
    buffer: Vec<u8>,
}

type Script<'a> = Option<&'a dyn Jammer>;

impl BareLink {
    fn new(protocol: Protocol, retries: Retries, direction: Direction) -> Self {
        let identity = Identity {
            protocol,
            initiator: Address(1),
            target: Address(2),
            target_port_id: 2,
            target_device: Address(3),
            port: Default::default(),
            lun: 0,
            serial: 1,
            phys: 1,
            names: Names::new(&DeviceSettings::default(), 1),
        };
        let mut settings = DeviceSettings::default().link;
        settings.retries = retries;
        Self {
            link: Link::new(&identity).unwrap(),
            identity,
            control: LinkControl::new(settings),
            stats: Stats::new().unwrap(),
            faults: Faults::new().unwrap(),
            server: Server {
                answer: Ok(Phase::Waiting),
                begun: 0,
                medium: pattern(1, LENGTH),
            },
            direction,
            buffer: pattern(2, LENGTH),
        }
    }

    fn plain(protocol: Protocol) -> Self {
        Self::new(protocol, Retries::Standard, Direction::None)
    }

    fn with<R>(
        &mut self,
        script: Script<'_>,
        run: impl FnOnce(&mut Link<Hosted>, &mut dyn Client, &mut Server, &Env<'_, Hosted>) -> R,
    ) -> R {
        let counters = self.stats.queue(0).unwrap();
        let env = Env {
            name: None,
            identity: &self.identity,
            mode: self.control.get(),
            control: &self.control,
            counters,
            stats: &self.stats,
            faults: &Injector::new(&self.faults, counters, script, Access::default),
            tracer: Tracer::default(),
            cache: None,
            arrived: Default::default(),
            ports: None,
            luns: None,
            hop: None,
            aborted_ports: &Default::default(),
        };
        let mut request = Request::plain(&CDB, self.direction, &mut self.buffer);
        let mut hba = Hba::new(&mut request, &env, || None);
        run(&mut self.link, &mut hba, &mut self.server, &env)
    }

    fn send(
        &mut self,
        answer: Result<Phase, Ending>,
        avoid: TagSet,
        script: Script<'_>,
    ) -> Outcome {
        self.server.answer = answer;
        self.with(script, |link, client, server, env| {
            link.execute(&CDB, avoid, client, server, env)
        })
    }

    fn wait(&mut self, avoid: TagSet) -> WaitingCommand {
        match self.send(Ok(Phase::Waiting), avoid, None) {
            Outcome::Waiting(command) => command,
            other => panic!("{other:?}"),
        }
    }

    fn resume(
        &mut self,
        command: &WaitingCommand,
        answer: Result<Phase, Ending>,
        script: Script<'_>,
    ) -> Outcome {
        self.server.answer = answer;
        self.with(script, |link, client, server, env| {
            link.resume(command, client, server, env)
        })
    }

    fn manage(&mut self, function: TaskFunction, script: Script<'_>) -> bool {
        self.with(script, |link, _, server, env| {
            link.manage(function, server, env)
        })
    }
}

fn number(command: &WaitingCommand) -> u16 {
    command.tag().0 & Tag::COMMAND_BITS
}

#[test]
fn a_full_link_of_waiting_commands_resumes_in_any_order_with_no_extra_frame() {
    for protocol in PROTOCOLS {
        let mut link = BareLink::plain(protocol);
        let waiting = [(); MAX_PENDING].map(|()| link.wait(TagSet::default()));
        let seen = |link: &BareLink| {
            [Counter::Frames, Counter::ExecutedCommands].map(|it| link.stats.get(it) as usize)
        };
        assert_eq!(seen(&link), [MAX_PENDING, 0]);
        assert_eq!(
            link.send(Ok(Phase::Status), TagSet::default(), None),
            Outcome::Ended(Response::of(Status::TASK_SET_FULL))
        );
        for command in waiting.iter().rev() {
            assert!(link.link.holds(command.tag()));
            assert_eq!(link.resume(command, Ok(Phase::Status), None), GOOD);
            assert!(!link.link.holds(command.tag()));
        }
        assert_eq!(seen(&link), [2 * MAX_PENDING, MAX_PENDING]);
        assert_eq!(number(&link.wait(TagSet::default())), 1);
    }
}

#[test]
fn faults_before_and_after_the_wait_never_run_a_command_twice() {
    let transfer = Transfer::bytes(LENGTH);
    let jobs = [
        (Direction::In, Phase::DataIn(transfer)),
        (Direction::Out, Phase::DataOut(transfer)),
    ];
    for protocol in PROTOCOLS {
        for retries in [Retries::Off, Retries::Standard] {
            for (direction, phase) in jobs {
                let mut failures = 0;
                explore(2, LINK_FATES, |script| {
                    let mut link = BareLink::new(protocol, retries, direction);
                    let mut outcome =
                        link.send(Ok(Phase::Waiting), TagSet::default(), Some(script));
                    assert!(link.server.begun <= 1);
                    if let Outcome::Waiting(command) = outcome {
                        outcome = link.resume(&command, Ok(phase), Some(script));
                        assert_eq!(link.server.begun, 2);
                    }
                    assert!(matches!(outcome, Outcome::Ended(_)), "{outcome:?}");
                    assert!(outcome != GOOD || link.buffer == link.server.medium);
                    assert!(!link.link.holds(Tag(1)));
                    assert_eq!(number(&link.wait(TagSet::default())), 1);
                    failures += u32::from(outcome != GOOD);
                });
                assert_eq!(failures > 0, retries == Retries::Off);
            }
        }
    }
}

#[test]
fn an_abort_or_a_reset_ends_the_wait_whatever_is_lost() {
    for protocol in PROTOCOLS {
        for resets in [false, true] {
            explore(2, LINK_FATES, |script| {
                let mut link = BareLink::plain(protocol);
                let [other, command] = [(); 2].map(|()| link.wait(TagSet::default()));
                let function = match resets {
                    true => TaskFunction::ResetLogicalUnit,
                    false => TaskFunction::Abort(command.tag()),
                };
                assert!(link.manage(function, Some(script)));
                assert!(!link.link.holds(command.tag()));
                assert_eq!(link.link.holds(other.tag()), !resets);
                let outcome = link.resume(&command, Ok(Phase::Status), None);
                assert_eq!(outcome, Outcome::Pending(command.tag()));
                assert_eq!(link.server.begun, 2);
            });
        }
    }
}

#[test]
fn a_record_resumes_neither_a_later_command_with_its_tag_nor_a_stalled_one() {
    for protocol in PROTOCOLS {
        let mut link = BareLink::plain(protocol);
        let old = link.wait(TagSet::default());
        link.link.forget_pending();
        let new = link.wait(TagSet::default());
        assert_eq!(number(&old), number(&new));
        for (command, answer) in [
            (old, Phase::Status),
            (new, Phase::Stalled),
            (new, Phase::Status),
        ] {
            let outcome = link.resume(&command, Ok(answer), None);
            assert_eq!(outcome, Outcome::Pending(command.tag()));
        }
        assert_eq!(link.server.begun, 3);
        assert!(link.link.holds(new.tag()));
    }
}

#[test]
fn tags_of_other_phys_are_avoided_while_there_are_others() {
    for protocol in PROTOCOLS {
        let mut link = BareLink::plain(protocol);
        let mut avoid = TagSet::default();
        avoid.insert(Tag(0x0301));
        assert_eq!(number(&link.wait(avoid)), 2);
        (1..=MAX_PENDING as u16).for_each(|tag| avoid.insert(Tag(tag)));
        assert_eq!(number(&link.wait(avoid)), 1);
    }
}

#[test]
fn a_status_without_sense_data_arrives_and_is_no_execution() {
    let (full, none) = (Status::TASK_SET_FULL, TagSet::default());
    for protocol in PROTOCOLS {
        let mut link = BareLink::new(protocol, Retries::Standard, Direction::In);
        let (answer, expected) = (
            Err(Ending::Status(full)),
            Outcome::Ended(Response::of(full)),
        );
        assert_eq!(link.send(answer, none, None), expected);
        let command = link.wait(none);
        assert_eq!(link.resume(&command, answer, None), expected);
        assert_eq!(link.stats.get(Counter::ExecutedCommands), 0);
    }
}
