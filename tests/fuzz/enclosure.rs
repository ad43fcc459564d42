// SPDX-License-Identifier: GPL-2.0

//! SMP frames and SES pages.

use vsas_model::device::Device;
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::settings::{DeviceAttribute, HostSettings};
use vsas_model::topology::expander::smp::LONGEST_FRAME;
use vsas_model::topology::identity::Address;

use crate::{send, take_piece};

/// An enclosure with up to 100 slots, by `choice`, and a drive in the first.
fn shelf(choice: u8) -> [Device<Hosted>; 2] {
    let [enclosure, drive] = [1, 2].map(|serial| Device::new("fuzz", serial).unwrap());
    let slots = (choice % 100 + 1).to_string();
    enclosure.set(DeviceAttribute::Type, b"enclosure").unwrap();
    enclosure
        .set(DeviceAttribute::Slots, slots.as_bytes())
        .unwrap();
    drive.sit_in(Some(&enclosure)).unwrap();
    drive.set(DeviceAttribute::Slot, b"0").unwrap();
    for device in [&enclosure, &drive] {
        device
            .power_on(&HostSettings::new(2), Address::of_host(1))
            .unwrap();
        send(device, &[0; 6], Direction::None, &mut []);
    }
    [enclosure, drive]
}

/// A shelf, then frames, each after a byte with its length.
pub fn smp_frames(input: &[u8]) {
    let Some((&choice, mut rest)) = input.split_first() else {
        return;
    };
    let [enclosure, drive] = shelf(choice);
    let expander = enclosure.expander().unwrap();
    while let Some(request) = take_piece(&mut rest) {
        let mut response = [0; LONGEST_FRAME];
        if let Some(len) = expander.smp(request, &mut response) {
            assert!(len % 4 == 0 && (4..LONGEST_FRAME).contains(&len));
            assert_eq!(response[0], 0x41);
        }
    }
    send(&drive, &[0; 6], Direction::None, &mut []);
}

/// A shelf, then a page to send. Each page must be readable afterwards.
pub fn ses_pages(input: &[u8]) {
    let Some((&choice, page)) = input.split_first() else {
        return;
    };
    let [enclosure, drive] = shelf(choice);
    let [high, low] = (page.len() as u16).to_be_bytes();
    send(
        &enclosure,
        &[0x1d, 0x10, 0, high, low, 0],
        Direction::Out,
        &mut page.to_vec(),
    );
    for code in [0, 1, 2, 7, 10, choice] {
        send(
            &enclosure,
            &[0x1c, 1, code, 0x20, 0, 0],
            Direction::In,
            &mut [0; 0x2000],
        );
    }
    send(&drive, &[0; 6], Direction::None, &mut []);
}
