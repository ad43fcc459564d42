// SPDX-License-Identifier: GPL-2.0

//! Commands that wait, fail and overlap. The model makes the traces, and `trace --file` draws them.

use vsas_model::device::{Device, Pending, Submitted};
use vsas_model::host::hba::Request;
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::settings::{DeviceAttribute, HostSettings, Protocol};
use vsas_model::topology::identity::Address;

use super::{assert_contains, assert_in_order, Machine};

/// A disk that is being traced.
struct TracedDisk(Device<Hosted>);

impl TracedDisk {
    fn new(protocol: Protocol, latency_us: &str, rules: &str) -> Self {
        let device = Device::new("test/disk", 1).unwrap();
        let mut host = HostSettings::new(2);
        host.protocol = protocol;
        device.power_on(&host, Address::of_host(1)).unwrap();
        let mut test_unit_ready = Request::plain(&[0; 6], Direction::None, &mut []);
        let _unit_attention = device.execute(0, &mut test_unit_ready);
        device
            .set(DeviceAttribute::LatencyUs, latency_us.as_bytes())
            .unwrap();
        device.store_faults(rules.as_bytes(), protocol).unwrap();
        device.trace.store(b"on").unwrap();
        Self(device)
    }

    /// Sends a read of one block. Even and odd blocks use different queues.
    fn read(&self, lba: u8) -> Option<Pending> {
        let (cdb, mut data) = (read_cdb(lba), [0; 512]);
        let mut request = Request::plain(&cdb, Direction::In, &mut data);
        match self
            .0
            .submit(usize::from(lba % 2), &mut request, &|| 0, None)
        {
            Submitted::Waiting(pending) => Some(pending),
            Submitted::Ran(_) => None,
        }
    }

    fn resume(&self, lba: u8, pending: Option<Pending>) {
        let (cdb, mut data) = (read_cdb(lba), [0; 512]);
        let mut request = Request::plain(&cdb, Direction::In, &mut data);
        self.0.resume(pending.unwrap(), &mut request, None);
    }

    /// Saves the trace as the file `trace`.
    fn save(&self) -> Machine {
        let (machine, mut text) = (Machine::new(), String::new());
        self.0.trace.show(&mut text).unwrap();
        machine.write("trace", text);
        machine
    }
}

fn read_cdb(lba: u8) -> [u8; 10] {
    [0x28, 0, 0, 0, 0, lba, 0, 0, 1, 0]
}

#[test]
fn every_form_shows_a_read_that_passes_a_delayed_one() {
    let disk = TracedDisk::new(Protocol::Ssp, "0", "delay ms=500 lba=0");
    let delayed = disk.read(0);
    disk.read(1);
    disk.resume(0, delayed);
    let machine = disk.save();
    let ladder = machine.stdout("trace --file trace --svg svg --pcap pcap");
    for text in [&ladder, &machine.read("svg")] {
        assert_in_order(
            text,
            &[
                "lba=0 blocks=1 tag=1",
                "task waiting tag=1",
                "lba=1 blocks=1 tag=2",
                "length=512 tag=2",
                "GOOD tag=2",
                "task resumed tag=1",
                "length=512 tag=1",
                "GOOD tag=1",
                "1 command waited in the task set, for up to 500000.000 us",
            ],
        );
        assert!(!text.contains("no response"), "{text}");
    }
    let pcap = std::fs::read(machine.path("pcap")).unwrap();
    let comments = [
        "blocks=1 tag=1",
        "blocks=1 tag=2",
        "GOOD tag=2",
        "GOOD tag=1",
    ];
    assert_in_order(&String::from_utf8_lossy(&pcap), &comments);
    let json = machine.stdout("trace --file trace --json");
    assert_in_order(
        &json,
        &["task_waiting", "\"tag\": 2", "task_resumed", "\"tag\": 1"],
    );
}

#[test]
fn folding_keeps_the_slow_and_the_failed_among_commands_that_all_wait() {
    for protocol in [Protocol::Ssp, Protocol::Fcp] {
        let disk = TracedDisk::new(protocol, "100", "delay ms=50 lba=10\nmedium_error lba=20");
        let mut slow = None;
        for lba in (0..40).step_by(2) {
            let (first, second) = (disk.read(lba), disk.read(lba + 1));
            disk.resume(lba + 1, second);
            match lba {
                10 => slow = first,
                _ => disk.resume(lba, first),
            }
        }
        disk.resume(10, slow);
        disk.read(40).unwrap();
        let ladder = disk.save().stdout("trace --file trace");
        assert_in_order(
            &ladder,
            &[
                " 10 good commands",
                "lba=10 ",
                " 9 good commands",
                "lba=20 ",
                " 1 good command",
                "03/11/00",
                " 18 good commands",
                "task resumed",
                "GOOD",
                " 1 waiting command",
                "41 commands waited",
            ],
        );
        assert!(!ladder.contains("no response"), "{ladder}");
    }
}

#[test]
fn an_abort_goes_with_the_command_that_it_names() {
    for (protocol, abort) in [(Protocol::Ssp, "ABORT TASK"), (Protocol::Fcp, "ABTS")] {
        let disk = TracedDisk::new(protocol, "0", "delay ms=500 lba=0");
        let delayed = disk.read(0).unwrap();
        disk.read(1);
        assert!(disk.0.abort(delayed));
        let machine = disk.save();
        let tag = delayed.tag.0;
        assert_in_order(
            &machine.stdout("trace --file trace"),
            &[
                &format!("task waiting tag={tag}"),
                "1 good command",
                &format!("{abort} tag={tag}"),
            ],
        );
        let json = machine.stdout("trace --file trace --json");
        assert_contains(&json, &format!("\"aborts\": {tag},"));
    }
}

#[test]
fn simulate_waits_in_virtual_time_and_names_each_status() {
    let machine = Machine::new();
    let ladder = machine.stdout("simulate write latency_us=250 --fault 'delay ms=3599000'");
    assert_in_order(
        &ladder,
        &["task waiting", "3599000250.", "task resumed", "8 correct"],
    );
    for protocol in ["ssp", "fcp"] {
        for (failure, result, sense) in [
            ("status=busy", "BUSY", None),
            ("status=task_set_full", "TASK SET FULL", None),
            ("status=reservation_conflict", "RESERVATION CONFLICT", None),
            (
                "sense=04/44/00",
                "CHECK CONDITION 04/44/00 (hardware error)",
                Some("04/44/00"),
            ),
        ] {
            let line = format!("simulate write protocol={protocol} --fault 'fail {failure}'");
            let simulation = machine.json(&line);
            assert_eq!(simulation["result"], result);
            assert_eq!(simulation["sense"].as_str(), sense);
            assert_eq!(simulation["good"], false);
            assert_eq!(simulation["blocks"]["unchanged"], 8);
        }
    }
}

#[test]
fn a_delayed_command_is_followed_across_what_a_long_trace_did_not_keep() {
    for protocol in [Protocol::Ssp, Protocol::Fcp] {
        let disk = TracedDisk::new(protocol, "100", "delay ms=50 lba=20\nmedium_error lba=150");
        disk.0.trace.store(b"on 256").unwrap();
        let mut slow = None;
        for lba in 0..250 {
            match (lba, disk.read(lba)) {
                (20, pending) => slow = pending,
                (_, pending) => disk.resume(lba, pending),
            }
            if lba == 80 {
                disk.resume(20, slow);
            }
        }
        let ladder = disk.save().stdout("trace --file trace");
        assert_in_order(
            &ladder,
            &[
                " 20 ",
                "FAULT at task_set, lba=20: delay ms=50",
                " 60 commands with no fault",
                "task resumed",
                "GOOD",
                " 69 commands with no fault",
                "READ(10) lba=150 ",
                "task resumed",
                "FAULT at media, lba=150: medium_error",
                "03/11/00",
                " 99 commands with no fault",
                "250 commands waited",
            ],
        );
        assert_eq!(ladder.matches("task resumed").count(), 2, "{ladder}");
        assert!(!ladder.contains("no response"), "{ladder}");
    }
}
