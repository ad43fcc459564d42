// SPDX-License-Identifier: GPL-2.0

//! The task set: commands that wait, overlap and pass each other.

mod orders;

use vsas_model::device::{Completion, Pending, Submitted};
use vsas_model::host::hba::Request;
use vsas_model::link::jammer::Jammer;
use vsas_model::link::{Direction, Reset};
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::Status;
use vsas_model::settings::MAX_QUEUE_DEPTH;
use vsas_model::trace::{Event, Note};

use crate::rig::{cdb, code, pattern, status, Rig};

const PROTOCOLS: [&str; 2] = ["protocol=ssp", "protocol=fcp"];
const MILLISECOND: u64 = 1_000_000;

/// A command with its buffer, which the host keeps while it waits.
struct Io {
    queue: usize,
    cdb: Vec<u8>,
    direction: Direction,
    data: Vec<u8>,
}

impl Io {
    fn new(cdb: &[u8], direction: Direction, data: &[u8]) -> Self {
        Self {
            queue: 0,
            cdb: cdb.to_vec(),
            direction,
            data: data.to_vec(),
        }
    }

    fn write(lba: u64, data: &[u8]) -> Self {
        let command = BlockCommand::new(Verb::Write, lba, (data.len() / 512) as u32);
        Self::new(&cdb(command), Direction::Out, data)
    }

    fn read(lba: u64, blocks: usize) -> Self {
        let command = BlockCommand::new(Verb::Read, lba, blocks as u32);
        Self::new(&cdb(command), Direction::In, &vec![0xee; blocks * 512])
    }

    fn on(self, queue: usize) -> Self {
        Self { queue, ..self }
    }

    fn request(&mut self) -> Request<'_, [u8]> {
        Request::plain(&self.cdb, self.direction, &mut self.data)
    }

    fn submit(&mut self, rig: &Rig, now: u64, jammer: Option<&dyn Jammer>) -> Submitted {
        rig.device
            .submit(self.queue, &mut self.request(), &|| now, jammer)
    }

    fn wait(&mut self, rig: &Rig, now: u64) -> Pending {
        match self.submit(rig, now, None) {
            Submitted::Waiting(pending) => pending,
            ran => panic!("the command did not wait: {ran:?}"),
        }
    }

    fn run(&mut self, rig: &Rig) -> Completion {
        match self.submit(rig, 0, None) {
            Submitted::Ran(completion) => completion,
            Submitted::Waiting(_) => panic!("the command waits"),
        }
    }

    fn resume(&mut self, rig: &Rig, pending: Pending) -> Completion {
        rig.device.resume(pending, &mut self.request(), None)
    }
}

fn status_byte(completion: Completion) -> Status {
    match completion {
        Completion::Done { response, .. } => response.status,
        other => panic!("the command did not end: {other:?}"),
    }
}

#[test]
fn a_write_is_due_after_its_latency_and_lands_only_when_it_is_resumed() {
    for protocol in PROTOCOLS {
        let mut rig = Rig::new(protocol);
        rig.set("latency_us=20000");
        let mut write = Io::write(8, &pattern(1, 1024));
        let pending = write.wait(&rig, 5);
        assert_eq!(
            rig.device.next_due(0),
            Some((pending, 5 + 20 * MILLISECOND))
        );
        assert_eq!(rig.device.next_due(1), None);
        assert_eq!(rig.counter("executed_commands"), 0);
        assert_eq!(rig.read(8, 2).unwrap(), [0; 1024]);
        status(write.resume(&rig, pending)).unwrap();
        assert_eq!(rig.device.next_due(0), None);
        assert_eq!(rig.read(8, 2).unwrap(), write.data);
        assert_eq!(
            (rig.counter("commands"), rig.counter("executed_commands")),
            (3, 3)
        );
    }
}

/// The times of 100 commands that each arrive at 0.
fn due_times(rig: &Rig) -> Vec<u64> {
    let due = |_| {
        let mut read = Io::read(0, 1);
        let pending = read.wait(rig, 0);
        let (_, due) = rig.device.next_due(0).unwrap();
        status(read.resume(rig, pending)).unwrap();
        due
    };
    (0..100).map(due).collect()
}

#[test]
fn jitter_spans_its_range_and_repeats_with_the_seed() {
    let mut rig = Rig::new("");
    rig.set("latency_us=1000 jitter_us=9000 seed=7");
    let times = due_times(&rig);
    assert!((MILLISECOND..2 * MILLISECOND).contains(times.iter().min().unwrap()));
    assert!((9 * MILLISECOND..=10 * MILLISECOND).contains(times.iter().max().unwrap()));
    rig.set("seed=7");
    assert_eq!(due_times(&rig), times);
    rig.set("seed=8");
    assert_ne!(due_times(&rig), times);
}

#[test]
fn tasks_are_due_by_their_time_and_then_by_their_arrival() {
    let mut rig = Rig::new("");
    rig.set("latency_us=1000");
    rig.fault("delay ms=2 lba=0\ndelay ms=3 lba=0");
    let mut reads = [0, 1, 2].map(|lba| Io::read(lba, 1));
    let pending = reads.each_mut().map(|read| read.wait(&rig, 0));
    for (index, milliseconds) in [(1, 1), (2, 1), (0, 6)] {
        assert_eq!(
            rig.device.next_due(0),
            Some((pending[index], milliseconds * MILLISECOND))
        );
        status(reads[index].resume(&rig, pending[index])).unwrap();
    }
}

#[test]
fn no_command_passes_another_on_a_tape() {
    let rig = Rig::new("type=tape");
    rig.fault("delay ms=9 op=write");
    let write = |byte| Io::new(&[0x0a, 0, 0, 0, 4, 0], Direction::Out, &[byte; 4]);
    let mut writes = [write(1), write(2)];
    let pending = writes.each_mut().map(|write| write.wait(&rig, 0));
    for (write, pending) in writes.iter_mut().zip(pending) {
        assert_eq!(rig.device.next_due(0), Some((pending, 9 * MILLISECOND)));
        status(write.resume(&rig, pending)).unwrap();
    }
    status(write(3).run(&rig)).unwrap();
}

#[test]
fn a_full_task_set_refuses_a_command_and_uses_up_no_rule() {
    for protocol in PROTOCOLS {
        let mut rig = Rig::new(protocol);
        rig.set("queue_depth=2 latency_us=1");
        let mut first = Io::read(0, 1);
        let pending = first.wait(&rig, 0);
        Io::read(1, 1).on(1).wait(&rig, 0);
        rig.fault("delay ms=1");
        assert_eq!(status_byte(Io::read(2, 1).run(&rig)), Status::TASK_SET_FULL);
        let counters = ["task_set_full", "failed_commands", "faults_fired"];
        assert_eq!(counters.map(|name| rig.counter(name)), [1, 0, 0]);
        status(first.resume(&rig, pending)).unwrap();
        Io::read(2, 1).wait(&rig, 0);
        assert_eq!(rig.counter("faults_fired"), 1);
    }
}

#[test]
fn the_task_set_has_a_limit_without_queue_depth_and_a_reset_frees_it() {
    let mut rig = Rig::new("queues=3");
    rig.set("latency_us=1");
    for _ in 0..2 {
        for index in 0..usize::from(MAX_QUEUE_DEPTH) {
            Io::read(0, 1).on(index % 3).wait(&rig, 0);
        }
        assert_eq!(status_byte(Io::read(0, 1).run(&rig)), Status::TASK_SET_FULL);
        assert!(rig.device.reset(Reset::LogicalUnit));
    }
}

#[test]
fn fail_ends_a_command_unexecuted_after_its_delay() {
    for protocol in PROTOCOLS {
        let rig = Rig::new(protocol);
        let mut write = Io::write(0, &pattern(1, 512));
        for (word, expected) in [
            ("busy", Status::BUSY),
            ("task_set_full", Status::TASK_SET_FULL),
            ("reservation_conflict", Status::RESERVATION_CONFLICT),
        ] {
            rig.fault(&format!("fail status={word}"));
            assert_eq!(status_byte(write.run(&rig)), expected);
        }
        rig.fault("fail sense=04/44/00\ndelay ms=1");
        let pending = write.wait(&rig, 0);
        assert_eq!(code(status(write.resume(&rig, pending))), "04/44/00");
        assert_eq!(rig.read(0, 1).unwrap(), [0; 512]);
        rig.fault("fail sense=01/18/00");
        assert_eq!(code(status(write.run(&rig))), "01/18/00");
        assert_eq!(rig.read(0, 1).unwrap(), write.data);
    }
}

#[test]
fn the_sense_of_fail_has_the_format_that_d_sense_asks_for() {
    let rig = Rig::new("");
    for is_descriptor in [false, true] {
        rig.edit_mode_page(0x0a, |page| page[2] |= u8::from(is_descriptor) << 2)
            .unwrap();
        rig.fault("fail sense=04/44/00");
        assert_eq!(rig.read(0, 1).unwrap_err().descriptor_format, is_descriptor);
    }
}

#[test]
fn an_abort_or_a_reset_whose_answer_is_lost_still_cancels_the_write() {
    for (protocol, answer) in PROTOCOLS.into_iter().zip(["response", "abts_reply"]) {
        for is_reset in [false, true] {
            let rig = Rig::new(protocol);
            rig.fault("delay ms=1");
            let mut write = Io::write(0, &pattern(1, 512)).on(1);
            let pending = write.wait(&rig, 0);
            rig.fault(&format!(
                "drop frame={answer} count=0\ndrop frame=response count=0"
            ));
            assert!(!match is_reset {
                true => rig.device.reset(Reset::LogicalUnit),
                false => rig.device.abort(pending),
            });
            rig.fault("clear");
            assert_eq!(rig.device.next_due(1), None);
            assert_eq!(write.resume(&rig, pending), Completion::Pending(pending));
        }
    }
}

#[test]
fn a_hard_reset_frees_the_tags_although_no_phy_is_enabled() {
    let rig = Rig::new("queues=1");
    rig.fault("delay ms=1 count=2");
    let first = Io::read(0, 1).wait(&rig, 0);
    rig.device.enable_phy(0, false);
    assert!(!rig.device.reset(Reset::LogicalUnit));
    assert!(rig.device.reset(Reset::Hard));
    rig.device.enable_phy(0, true);
    assert_eq!(Io::read(0, 1).wait(&rig, 0), first);
}

#[test]
fn the_power_cancels_a_waiting_write() {
    let rig = Rig::new("");
    let mut write = Io::write(0, &pattern(1, 512));
    rig.fault("delay ms=1 op=write count=2");
    let pending = write.wait(&rig, 0);
    rig.power_on();
    assert_eq!(rig.device.next_due(0), None);
    assert_eq!(write.resume(&rig, pending), Completion::Pending(pending));

    let pending = write.wait(&rig, 0);
    rig.fault("power_cut op=read");
    assert_eq!(Io::read(0, 1).on(1).run(&rig), Completion::NoConnect);
    assert_eq!(write.resume(&rig, pending), Completion::NoConnect);
    assert_eq!(rig.device.next_due(0), None);
    rig.power_on();
    assert_eq!(rig.read(0, 1).unwrap(), [0; 512]);
}

#[test]
fn nothing_waits_in_a_device_that_is_being_removed() {
    let mut rig = Rig::new("");
    rig.set("latency_us=1000");
    Io::read(0, 1).wait(&rig, 0);
    rig.device.stop_waiting();
    assert_eq!(rig.device.next_due(0), None);
    status(Io::read(0, 1).run(&rig)).unwrap();
    rig.power_on();
    Io::read(0, 1).wait(&rig, 0);
}

#[test]
fn commands_that_overlap_in_a_trace_have_their_own_tags_and_show_their_wait() {
    let mut rig = Rig::new("");
    rig.set("latency_us=7000");
    let mut reads = [Io::read(0, 1), Io::read(1, 1).on(1)];
    let records = rig.traced(|| {
        let pending = reads.each_mut().map(|read| read.wait(&rig, 0));
        assert_ne!(pending[0].tag, pending[1].tag);
        for (read, pending) in reads.iter_mut().zip(pending) {
            status(read.resume(&rig, pending)).unwrap();
        }
    });
    let resumed = records
        .iter()
        .filter(|record| record.event == Event::Note(Note::TaskResumed));
    let milliseconds: Vec<_> = resumed
        .map(|record| record.nanoseconds / MILLISECOND)
        .collect();
    assert_eq!(milliseconds, [7, 7]);
}

#[test]
fn only_a_disks_plain_reads_and_writes_run_without_sleeping() {
    let runs = |rig: &Rig, mut io: Io| rig.device.try_submit(0, &mut io.request(), &|| 0).is_some();
    for protocol in PROTOCOLS {
        let rig = Rig::new(protocol);
        assert!(runs(&rig, Io::write(0, &pattern(1, 1 << 20))));
        assert!(runs(&rig, Io::read(0, 8)));
        assert!(!runs(&rig, Io::read(0, 2049)));
        assert!(!runs(&rig, Io::new(&[0; 6], Direction::None, &[])));
        rig.traced(|| assert!(!runs(&rig, Io::read(0, 8))));
        rig.fault("medium_error lba=1");
        assert!(!runs(&rig, Io::read(0, 8)));
        assert_eq!(rig.counter("commands"), 2);
    }
    assert!(!runs(&Rig::new("type=array"), Io::read(0, 8)));
}
