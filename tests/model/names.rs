// SPDX-License-Identifier: GPL-2.0

//! The names of hosts and devices, and the attributes that choose them.

use std::collections::HashSet;

use vsas_model::device::Device;
use vsas_model::hosted::Hosted;
use vsas_model::settings::{DeviceAttribute, MAX_DRIVES};
use vsas_model::text::Keyword;
use vsas_model::topology::identity::{serial_of_name, Address};

struct Attributes(Device<Hosted>);

impl Attributes {
    fn new() -> Self {
        Self(Device::new("test/dev", 1).unwrap())
    }

    fn set(&self, name: &str, value: impl AsRef<[u8]>) -> Result<(), String> {
        let attribute = DeviceAttribute::from_word(name).unwrap();
        let result = self.0.set(attribute, value.as_ref());
        result.map_err(|error| error.to_string())
    }

    fn get(&self, name: &str) -> String {
        let mut line = String::new();
        let attribute = DeviceAttribute::from_word(name).unwrap();
        self.0.show(attribute, &mut line).unwrap();
        line.trim_end().into()
    }
}

#[test]
fn counted_serials_give_the_released_addresses() {
    assert_eq!(Address::of_host(0).0, 0x5027_653a_1000_0000);
    assert_eq!(Address::of_target_port(255).0, 0x5027_653a_2000_00ff);
    assert_eq!(Address::of_logical_unit(1).0, 0x5027_653a_3000_0001);
    assert_eq!(Address::of_member(2, 15).0, 0x5027_653a_4000_020f);
    assert_eq!(Address::of_host(0).port_id(), 0x01_0000);
    assert_eq!(Address::of_target_port(255).port_id(), 0x02_00ff);
    let last = Address::of_target_port(0xffff);
    assert_eq!(last.free_port_id(|id| id == 0x02_ffff), 0x02_0000);
}

/// The hash of "foobar" is FNV's own test vector, 85944171f73967e8h.
#[test]
fn a_name_always_gives_the_same_serial() {
    let folded = 0x8594_4171 ^ 0xf739_67e8_u32;
    assert_eq!(serial_of_name("foobar"), 0x1_0000 + folded % 0x0fff_0000);
}

#[test]
fn full_hosts_of_numbered_devices_share_no_address() {
    let mut addresses = HashSet::new();
    for host in ["lab", "host0", "host1", "default"] {
        let host_address = Address::of_host(serial_of_name(host));
        let mut port_ids = HashSet::from([host_address.port_id()]);
        assert!(addresses.insert(host_address.0));
        for index in 0..256 {
            let serial = serial_of_name(&format!("{host}/disk{index}"));
            let port = Address::of_target_port(serial);
            let members = (0..MAX_DRIVES).map(|member| Address::of_member(serial, member));
            for address in members.chain([port, Address::of_logical_unit(serial)]) {
                assert!(addresses.insert(address.0), "{host}/disk{index}");
            }
            let port_id = port.free_port_id(|id| port_ids.contains(&id));
            assert!((0x02_0000..0x03_0000).contains(&port_id));
            assert!(port_ids.insert(port_id), "{host}/disk{index}");
        }
    }
}

#[test]
fn a_name_reads_as_chosen_until_an_empty_word_brings_back_the_default() {
    let device = Attributes::new();
    let longest_serial = "s".repeat(40);
    for (name, default, chosen) in [
        ("vendor", "VSAS", "SEAGATE!"),
        ("product", "Virtual disk", "Ultrium 5-SCSI ~"),
        ("revision", "0001", "Z6ED"),
        ("serial", "5027653A30000001", &longest_serial),
        ("wwn", "0x5027653a30000001", "0x5000c500a1b2c3d4"),
        (
            "wwn",
            "0x5027653a30000001",
            "0x600a0b80002f9e5c0000123456789abc",
        ),
    ] {
        assert_eq!(device.get(name), default);
        device.set(name, format!("{chosen}\n")).unwrap();
        for bad in [
            format!("{chosen}0").as_bytes(),
            b"a\tb",
            b"\xff",
            "é".as_bytes(),
        ] {
            let reason = device.set(name, bad).unwrap_err();
            assert!(reason.starts_with(&format!("{name} accepts")), "{reason}");
        }
        assert_eq!(device.get(name), chosen);
        device.set(name, "\n").unwrap();
        assert_eq!(device.get(name), default);
    }
}

#[test]
fn a_wwn_must_have_the_length_of_its_naa() {
    let device = Attributes::new();
    device.set("wwn", "2000000C50A1B2C3").unwrap();
    assert_eq!(device.get("wwn"), "0x2000000c50a1b2c3");
    let long_naa_5 = "5".repeat(32);
    for bad in [
        "6000c500a1b2c3d4",
        "1000c500a1b2c3d4",
        "+000c500a1b2c3d4",
        "0x",
        &long_naa_5,
    ] {
        assert!(device.set("wwn", bad).is_err(), "{bad}");
    }
}

#[test]
fn the_product_follows_the_type_unless_another_was_chosen() {
    let device = Attributes::new();
    // A tool that writes back all that it has read chooses nothing.
    device.set("product", device.get("product")).unwrap();
    device.set("type", "tape").unwrap();
    assert_eq!(device.get("product"), "TAPE");
    device.set("product", "ULT3580-TD5").unwrap();
    device.set("type", "array").unwrap();
    assert_eq!(device.get("product"), "ULT3580-TD5");
}

#[test]
fn only_a_tape_streams() {
    let device = Attributes::new();
    device.set("streaming", "0").unwrap();
    let reason = device.set("streaming", "1").unwrap_err();
    assert_eq!(
        reason,
        r#"streaming accepts only 0 unless type is tape, not "1""#
    );
    device.set("type", "tape").unwrap();
    device.set("streaming", "1").unwrap();
    device.set("type", "tape").unwrap();
    assert_eq!(device.get("streaming"), "1");
    device.set("type", "disk").unwrap();
    assert_eq!(device.get("streaming"), "0");
}
