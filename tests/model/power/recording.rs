// SPDX-License-Identifier: GPL-2.0

//! The recording's files, its limit and its refusals.

use std::fmt;

use vsas_model::device::Sought;
use vsas_model::host::hba::Request;
use vsas_model::link::Direction;
use vsas_model::scsi::block::Verb;
use vsas_model::store::recording::ByteSink;

use super::cached;
use crate::rig::{code, pattern, status, Rig};

const RECORD: u64 = 520;

#[derive(Default)]
struct Listing(Vec<u8>);

impl fmt::Write for Listing {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.write_bytes(text.as_bytes())
    }
}

impl ByteSink for Listing {
    fn write_bytes(&mut self, bytes: &[u8]) -> fmt::Result {
        self.0.extend(bytes);
        Ok(())
    }
}

fn recording(attributes: &str) -> Rig {
    let rig = cached(attributes);
    rig.tell_recording("start");
    rig
}

/// Each line's first time, and the line without its times.
fn events(rig: &Rig) -> Vec<(u64, String)> {
    let mut listing = Listing::default();
    rig.device.show_events(&mut listing).unwrap();
    let take_times = |line: &str| {
        let mut words: Vec<_> = line.split(' ').collect();
        let times = match words[0] {
            "pointer" => return (0, line.into()),
            "mark" => 1..2,
            "flush" => 1..3,
            _ => 2..4,
        };
        let times: Vec<u64> = words
            .drain(times)
            .map(|time| time.parse().unwrap())
            .collect();
        assert!(times.is_sorted());
        (times[0], words.join(" "))
    };
    String::from_utf8_lossy(&listing.0)
        .lines()
        .map(take_times)
        .collect()
}

pub(super) fn lines(rig: &Rig) -> Vec<String> {
    events(rig).into_iter().map(|(_, line)| line).collect()
}

pub(super) fn shown(rig: &Rig, key: &str) -> String {
    let mut text = String::new();
    rig.device.show_recording(&mut text).unwrap();
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix(' '));
    value.unwrap().into()
}

fn number(rig: &Rig, key: &str) -> u64 {
    shown(rig, key).parse().unwrap()
}

fn refusal(rig: &Rig, command: &str) -> String {
    rig.device
        .store_recording(command.as_bytes())
        .unwrap_err()
        .to_string()
}

#[test]
fn the_events_of_two_devices_have_one_order() {
    let (first, second) = (recording(""), recording("ignore_flush=1"));
    first.fill(8, 1000, 1);
    second.fill_durably(0, 1, 1);
    first.device.store_marks(b"one\ntw").unwrap();
    first.flush(0, 0);
    second.flush(4, 2);
    first.discard(3, 5);
    first.fill_durably(0, 1, 1);
    first.tell_recording("stop");
    first.fill(0, 1, 2);
    let mut all = [events(&first), events(&second)].concat();
    all.sort();
    let all: Vec<_> = all.into_iter().map(|(_, line)| line).collect();
    let expected = [
        "write 0 8 1000 volatile",
        "write 0 0 1 volatile",
        "mark one",
        "flush 0 16384 honoured",
        "flush 4 2 ignored",
        "unmap 1 3 5 volatile",
        "write 2 0 1 durable",
        "mark tw",
    ];
    assert_eq!(all, expected);
}

#[test]
fn a_write_is_recorded_where_and_as_far_as_it_landed() {
    let rig = recording("");
    rig.fault("medium_error op=write lba=2\nmedium_error op=write lba=10\nmisdirect op=write lba=21 to=40");
    assert_eq!(code(rig.write(0, &[1; 2048])), "03/0C/00");
    assert_eq!(code(rig.write(10, &[1; 512])), "03/0C/00");
    rig.fill(20, 3, 1);
    let places = ["0 0 2", "1 20 1", "2 40 1", "3 22 1"];
    assert_eq!(
        lines(&rig),
        places.map(|place| format!("write {place} volatile"))
    );
}

#[test]
fn writes_that_overlap_in_time_and_place_each_keep_their_own_data() {
    let rig = recording("");
    std::thread::scope(|scope| {
        for queue in 0..2 {
            let rig = &rig;
            scope.spawn(move || {
                for round in 0..50 {
                    let mut data = vec![1 + 2 * round + queue as u8; 256 * 512];
                    let cdb = [0x2a, 0, 0, 0, 0, 0, 0, 1, 0, 0];
                    let mut request = Request::plain(&cdb, Direction::Out, &mut data[..]);
                    status(rig.device.execute(queue, &mut request)).unwrap();
                }
            });
        }
    });
    rig.tell_recording("stop");
    let mut blocks_of_each = [0; 101];
    for (index, line) in lines(&rig).iter().enumerate() {
        let numbers: Vec<u32> = line.split(' ').flat_map(str::parse).collect();
        rig.tell_recording(&format!("state {}", index + 1));
        for byte in rig.fillings(numbers[1].into(), numbers[2]) {
            blocks_of_each[usize::from(byte)] += 1;
        }
    }
    assert_eq!(blocks_of_each[1..], [256; 100]);
}

#[test]
fn at_its_limit_a_recording_fails_and_the_writes_go_on() {
    let rig = cached("");
    rig.fill(0, 4096, 1);
    rig.tell_recording("start limit_mb=1");
    rig.fill(0, 1800, 2);
    assert_eq!(shown(&rig, "status"), "recording");
    rig.fill(0, 4096, 3);
    assert_eq!(shown(&rig, "status"), "failed");
    assert_eq!(number(&rig, "memory_bytes"), 0);
    assert_eq!(rig.fillings(0, 4096), [3; 4096]);
    rig.device.store_marks(b"taken\n").unwrap();
    assert_eq!(
        refusal(&rig, "stop"),
        "stop is refused, since the recording failed: it reached its limit of memory"
    );
    rig.tell_recording("start");
}

#[test]
fn memory_stays_within_a_fifth_of_the_data() {
    for blocks in [1, 8, 256] {
        let rig = cached("");
        rig.fill(0, 8192, 1);
        rig.tell_recording("start");
        (0..8192)
            .step_by(blocks)
            .for_each(|lba| rig.fill(lba, blocks as u32, 2));
        let (data, memory) = (number(&rig, "recorded_bytes"), number(&rig, "memory_bytes"));
        assert_eq!(data, 8192 * 512);
        assert!(
            (data..data * 6 / 5).contains(&memory),
            "{memory} for writes of {blocks}"
        );
    }
}

#[test]
fn a_huge_disk_is_unmapped_and_searched_at_the_cost_of_its_data() {
    let rig = recording("size_mb=16777216");
    let far = 1 << 34;
    rig.fill(far, 1, 1);
    rig.tell_recording("blank\nstop\nstate 1");
    assert_eq!(number(&rig, "recorded_bytes"), 1024);
    let seek = |lba: u64, sought| rig.device.seek_blocks(lba * RECORD, sought).unwrap();
    assert_eq!(seek(0, Sought::Data), Some(far * RECORD));
    assert_eq!(seek(far, Sought::Hole), Some((far + 1) * RECORD));
    rig.tell_recording("state 2");
    assert_eq!(seek(0, Sought::Data), None);
}

#[test]
fn a_format_or_damage_at_rest_fails_a_recording_and_power_off_discards_it() {
    let rig = recording("");
    rig.command(&[0x04, 0x80, 0, 0, 0, 0]).unwrap();
    assert_eq!(
        shown(&rig, "reason"),
        "the medium was formatted or sanitized"
    );
    rig.tell_recording("start");
    rig.fault("flip at=media lba=9");
    assert_eq!(shown(&rig, "reason"), "a rule damaged a block at rest");
    rig.tell_recording("start");
    rig.fill(0, 1, 1);
    rig.tell_recording("stop\nstate 0");
    rig.power_on();
    assert_eq!(shown(&rig, "status"), "off");
    assert_eq!(rig.fillings(0, 1), [1]);
}

#[test]
fn blocks_carries_a_recording_to_another_device_with_its_tuples() {
    let (from, to) = (cached(""), cached("type=array"));
    let data = pattern(1, 40 * 512);
    from.write(60, &data).unwrap();
    let mut records = vec![0; 40 * RECORD as usize + 7];
    assert_eq!(
        from.device.read_blocks(60 * RECORD, &mut records),
        Ok(records.len() - 7)
    );
    to.fill(0, 1, 1);
    to.tell_recording("blank\nstart\nwrite");
    let (head, tail) = records.split_at_mut(20 * RECORD as usize);
    to.device.write_blocks(60 * RECORD, head, true).unwrap();
    assert_eq!(
        to.device.write_blocks(80 * RECORD, tail, false),
        Ok(tail.len() - 7)
    );
    to.tell_recording("unmap 61 2\nstop\nstate 1");
    assert_eq!(
        lines(&to),
        ["write 0 60 40 durable", "unmap 1 61 2 durable"]
    );
    assert_eq!(to.read(60, 40).unwrap(), data);
    assert_eq!(to.fillings(0, 1), [0]);
}

#[test]
fn blocks_takes_only_whole_records_within_the_medium() {
    let rig = cached("");
    let (end, record) = (16384 * RECORD, &mut [0; RECORD as usize]);
    assert_eq!(rig.device.read_blocks(end, record), Ok(0));
    let partial = "offset and length must be whole records of 520 bytes";
    for (offset, len) in [(1, 520), (0, 519)] {
        let read = rig.device.read_blocks(offset, &mut record[..len]);
        assert_eq!(read.unwrap_err().to_string(), partial);
        let written = rig.device.write_blocks(offset, &mut record[..len], true);
        assert_eq!(written.unwrap_err().to_string(), partial);
    }
    let written = rig.device.write_blocks(end, record, true);
    assert_eq!(
        written.unwrap_err().to_string(),
        "the medium has only 16384 blocks"
    );
}

#[test]
fn a_refused_command_names_its_cause_and_leaves_the_state() {
    assert_eq!(
        refusal(&Rig::new(""), "start"),
        "start needs a write cache, and write_cache_mb is 0"
    );
    assert_eq!(
        refusal(&Rig::new("type=tape"), "start"),
        "only a disk or an array can be recorded"
    );
    assert_eq!(refusal(&Rig::unpowered(""), "start"), "the power is off");
    let rig = recording("");
    rig.fill(8, 2, 1);
    rig.fill(8, 1, 2);
    rig.tell_recording("stop\nstate 1");
    for (command, cause) in [
        ("start", "start is refused while the status is replaying"),
        ("start limit_mb=0", "expected a number from 1 to 32768, not \"0\""),
        ("start 5", "expected limit_mb=N, not \"5\""),
        ("state", "expected a number of writes"),
        ("state 3", "a state cannot have 3 writes of 2"),
        ("state 2 0 2", "the state has only the writes below 2, not 2"),
        ("lose 0 0:9+2", "\"0:9+2\" lies outside its write, which is 8+2"),
        ("lose 0:9", "expected a loss such as 7 or 7:2048+8, not \"0:9\""),
        ("keep it", "expected the end of the line, not \"it\""),
        ("unmap 16384 1", "the medium has only 16384 blocks"),
        ("\x1b", "expected start, stop, state, lose, keep, discard, blank, write, unmap, pointer, reset or finish, not \"\\x1b\""),
    ] {
        assert_eq!(refusal(&rig, command), cause);
        assert_eq!(rig.fillings(8, 2), [1, 1]);
    }
}

#[test]
fn marks_keep_their_bytes_and_have_a_limit() {
    let rig = recording("");
    let longest = [b'x'; 4096];
    rig.device.store_marks(b"\xff \x1b\n").unwrap();
    rig.device.store_marks(&longest).unwrap();
    let error = rig.device.store_marks(b"x\nmore\n").unwrap_err();
    assert_eq!(error.to_string(), "a mark is over the limit of 4096 bytes");
    rig.tell_recording("stop");
    rig.device.store_marks(b"late\n").unwrap_err();
    let mut listing = Listing::default();
    rig.device.show_marks(&mut listing).unwrap();
    assert_eq!(listing.0, [b"\xff \x1b\n", &longest[..], b"\n"].concat());
}

#[test]
fn an_atomic_write_is_listed_as_one() {
    let rig = cached("type=array stripe_blocks=3 atomic_blocks=512");
    rig.tell_recording("start");
    rig.fill_with(Verb::WriteAtomic, 0, 7, 300, 1);
    rig.fill(7, 300, 2);
    assert_eq!(
        lines(&rig),
        ["write 0 7 300 volatile atomic", "write 1 7 300 volatile"]
    );
}
