// SPDX-License-Identifier: GPL-2.0

//! The write cache, the loss of power, and the recording.

mod cache;
mod recording;
mod reference;
mod zones;

use vsas_model::scsi::block::{BlockCommand, Verb, FUA};

use crate::disk::unmap_command;
use crate::rig::{cdb, Rig};

const FLUSH: [u8; 10] = [0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0];

fn cached(attributes: &str) -> Rig {
    Rig::new(&format!("size_mb=8 write_cache_mb=1 {attributes}"))
}

impl Rig {
    fn fill_with(&self, verb: Verb, flags: u8, lba: u64, blocks: u32, byte: u8) {
        let command = BlockCommand {
            flags,
            ..BlockCommand::new(verb, lba, blocks)
        };
        let sent = if verb == Verb::WriteSame { 1 } else { blocks };
        let data = vec![byte; sent as usize * self.block_size()];
        self.data_out(&cdb(command), &data).unwrap();
    }

    fn fill(&self, lba: u64, blocks: u32, byte: u8) {
        self.fill_with(Verb::Write, 0, lba, blocks, byte);
    }

    fn fill_durably(&self, lba: u64, blocks: u32, byte: u8) {
        self.fill_with(Verb::Write, FUA, lba, blocks, byte);
    }

    fn discard(&self, lba: u64, blocks: u32) {
        let (cdb, list) = unmap_command(&[(lba, blocks)]);
        self.data_out(&cdb, &list).unwrap();
    }

    fn flush(&self, lba: u64, blocks: u32) {
        let mut cdb = FLUSH;
        cdb[2..6].copy_from_slice(&(lba as u32).to_be_bytes());
        cdb[7..9].copy_from_slice(&(blocks as u16).to_be_bytes());
        self.command(&cdb).unwrap();
    }

    fn enable_cache(&self, is_enabled: bool) {
        let edit = |page: &mut [u8]| page[2] = (page[2] & !0x04) | (u8::from(is_enabled) << 2);
        self.edit_mode_page(0x08, edit).unwrap();
    }

    /// The byte that fills each block. The drive checks each tuple on the way.
    fn fillings(&self, lba: u64, blocks: u32) -> Vec<u8> {
        let data = self.read(lba, blocks).unwrap();
        let filling = |block: &[u8]| {
            assert!(
                block.iter().all(|&byte| byte == block[0]),
                "a block is torn"
            );
            block[0]
        };
        data.chunks(self.block_size()).map(filling).collect()
    }

    /// Returns the number of lost blocks, with the power on again.
    fn cut_and_restart(&self) -> u64 {
        self.device.cut_power();
        self.device.power_off();
        assert_eq!(self.counter("power_cuts"), 1);
        let lost = self.counter("lost_blocks");
        self.power_on();
        lost
    }

    fn tell_recording(&self, command: &str) {
        if let Err(error) = self.device.store_recording(command.as_bytes()) {
            panic!("{command}: {error}");
        }
    }
}
