// SPDX-License-Identifier: GPL-2.0

//! Files and attributes that a device does not take.

use super::*;

/// Makes a medium with a few blocks, and closes it.
fn make(attributes: &str) -> Contents {
    files::reset(Contents::new());
    let rig = open(&format!("size_mb=1 {attributes}"));
    write_tagged(&rig, 0, 8, 1, 0).unwrap();
    rig.device.power_off();
    files::contents()
}

/// Also checks that no file has changed.
fn refusal(contents: &Contents, attributes: &str, edit: impl FnOnce(&mut Contents)) -> String {
    let mut contents = contents.clone();
    edit(&mut contents);
    files::reset(contents);
    let refusal = try_open(attributes).err().expect("it was taken");
    assert_eq!(files::history().changes, []);
    refusal
}

#[test]
fn attributes_that_do_not_fit_are_refused_with_both_values() {
    let (disk, array) = (make("serial=A"), make(ARRAY));
    for (contents, attributes, expected) in [
        (
            &disk,
            "size_mb=2",
            "\"/disk\" has size_mb 1, but size_mb is set to 2",
        ),
        (
            &disk,
            "size_mb=256",
            "\"/disk\" has size_mb 1, but size_mb is set to 256",
        ),
        (
            &disk,
            "block_size=4096",
            "\"/disk.vsas\" has block_size 512, but block_size is set to 4096",
        ),
        (
            &disk,
            "pi_type=0",
            "\"/disk.vsas\" has pi_type 1, but pi_type is set to 0",
        ),
        (
            &disk,
            "serial=B",
            "\"/disk.vsas\" has serial A, but serial is set to B",
        ),
        (
            &disk,
            "type=tape",
            "\"/disk.vsas\" has type disk, but type is set to tape",
        ),
        (
            &array,
            "backing=/disk.1",
            "\"/disk.1.vsas\" has type array, but type is set to disk",
        ),
        (
            &array,
            "type=array drives=2",
            "\"/disk.1.vsas\" has drives 3, but drives is set to 2",
        ),
        (
            &foreign(vec![1; 5120]),
            "block_size=4096",
            "\"/disk\" has 5120 bytes, which is no multiple of block_size 4096",
        ),
    ] {
        assert_eq!(refusal(contents, attributes, |_| ()), expected);
    }
}

#[test]
fn a_side_file_with_any_wrong_sector_or_length_is_refused() {
    let disk = make("");
    let length = disk[SIDE_FILE].len();
    let spoil = |edit: &dyn Fn(&mut Vec<u8>)| {
        refusal(&disk, "", |all| edit(all.get_mut(SIDE_FILE).unwrap()))
    };
    for offset in (0..8)
        .chain((12..1200).step_by(37))
        .chain([length / 2, length - 1])
    {
        let refusal = spoil(&|side| side[offset] ^= 0x10);
        assert!(
            refusal.starts_with("\"/disk.vsas\" is damaged at byte "),
            "{refusal}"
        );
    }
    for sector in 0..3 {
        assert!(spoil(&|side| side[sector * 512..][..512].fill(0)).contains("is damaged"));
    }
    for (size, needed) in [(0, 512), (100, 512), (512, length), (length - 1, length)] {
        assert_eq!(
            spoil(&|side| side.truncate(size)),
            format!("\"/disk.vsas\" is cut off: it has {size} bytes, and needs {needed}")
        );
    }
    assert_eq!(
        spoil(&|side| side[11] = 2),
        "\"/disk.vsas\" has format version 2, which is newer than this module's version 1"
    );
}

#[test]
fn a_medium_that_has_lost_a_part_is_refused() {
    let (disk, array) = (make(""), make(ARRAY));
    assert_eq!(
        refusal(&disk, "", |all| all.get_mut(IMAGE).unwrap().clear()),
        "\"/disk\" is cut off: it has 0 bytes, and needs 1048576"
    );
    assert_eq!(
        refusal(&disk, "", |all| drop(all.remove(IMAGE))),
        "\"/disk\" does not exist, although its side file does"
    );
    assert_eq!(
        refusal(&array, "type=array", |all| all
            .retain(|name, _| !name.contains('3'))),
        "\"/disk.3\" does not exist, although other members of its array do"
    );
    let swapped = refusal(&array, "type=array", |all| {
        all.insert("/disk.2.vsas".into(), array["/disk.3.vsas"].clone());
    });
    assert_eq!(
        swapped,
        "\"/disk.2.vsas\" belongs to another member of its array"
    );
}

#[test]
fn a_refusal_keeps_the_medium_in_ram_and_the_attributes() {
    files::reset(foreign(vec![1; 100]));
    let mut rig = Rig::<InMemory>::unpowered("");
    rig.power_on();
    rig.write(0, &[5; 512]).unwrap();
    rig.device.power_off();
    rig.set("backing=/disk");
    assert!(try_power_on(&rig).is_err());
    rig.set("backing=");
    rig.power_on();
    assert_eq!(rig.read(0, 1), Ok(vec![5; 512]));
    assert_eq!(shown(&rig, "size_mb backing"), "256");
}

#[test]
fn a_path_is_absolute_printable_and_short() {
    let rig = Rig::<InMemory>::unpowered("");
    let longest = format!("/{}", "é ".repeat(255) + "ab");
    rig.device
        .set(DeviceAttribute::Backing, longest.as_bytes())
        .unwrap();
    let too_long = longest.clone() + "c";
    for path in [
        b"disk.img",
        &b"/a\nb"[..],
        b"/a\0b",
        b"/\xff",
        too_long.as_bytes(),
    ] {
        let error = rig.device.set(DeviceAttribute::Backing, path).unwrap_err();
        assert!(error
            .to_string()
            .starts_with("backing accepts an absolute path of up to 768 bytes"));
    }
    assert_eq!(shown(&rig, "backing"), longest);
}
