// SPDX-License-Identifier: GPL-2.0

//! What an initiator can leave in a unit and read back: the test buffer of WRITE BUFFER,
//! and the identifying information.

use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

use super::{ParameterData, Step};
use crate::model::bytes::within;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense};

/// Commands that write at the same time on two queues may leave a mixture.
struct SharedBytes<const N: usize>([AtomicU8; N]);

impl<const N: usize> Default for SharedBytes<N> {
    fn default() -> Self {
        Self([const { AtomicU8::new(0) }; N])
    }
}

impl<const N: usize> SharedBytes<N> {
    fn write(&self, offset: usize, data: &[u8]) {
        for (slot, &byte) in self.0.iter().skip(offset).zip(data) {
            slot.store(byte, Relaxed);
        }
    }

    fn read(&self, offset: usize, out: &mut [u8]) {
        for (slot, byte) in self.0.iter().skip(offset).zip(out) {
            *byte = slot.load(Relaxed);
        }
    }
}

const BUFFER_CAPACITY: usize = 512;

/// The CDBs of READ BUFFER and WRITE BUFFER.
const MODE: BitField = BitField::bits(1, 4, 0);
const BUFFER_ID: BitField = BitField::byte(2);
const BUFFER_OFFSET: BitField = BitField::bytes(3..6);
const LENGTH: BitField = BitField::bytes(6..9);

/// Obsolete since SPC-4.
const HEADER_AND_DATA: u64 = 0x00;
const DATA: u64 = 0x02;
const DESCRIPTOR: u64 = 0x03;
const ECHO: u64 = 0x0a;
const ECHO_DESCRIPTOR: u64 = 0x0b;

/// The header and both descriptors.
const HEADER_LEN: usize = 4;
const CAPACITY: BitField = BitField::bytes(1..4);

/// One buffer, which is also the echo buffer.
#[derive(Default)]
pub(super) struct TestBuffer {
    bytes: SharedBytes<BUFFER_CAPACITY>,
    /// Zero unless the last write was one to the echo buffer.
    echo_len: AtomicUsize,
}

/// A WRITE BUFFER that waits for its data.
#[derive(Clone, Copy)]
pub(super) struct BufferWrite {
    offset: u16,
    header_len: u8,
    is_echo: bool,
}

fn buffer_offset(cdb: &[u8]) -> Result<usize, Sense> {
    match (BUFFER_ID.get(cdb), BUFFER_OFFSET.get(cdb) as usize) {
        (0, offset @ ..=BUFFER_CAPACITY) => Ok(offset),
        (0, _) => Err(BUFFER_OFFSET.invalid_in_cdb()),
        _ => Err(BUFFER_ID.invalid_in_cdb()),
    }
}

impl BufferWrite {
    pub(super) fn parse(cdb: &[u8]) -> Result<(Self, Step), Sense> {
        let (offset, header_len) = match MODE.get(cdb) {
            HEADER_AND_DATA => (0, HEADER_LEN),
            DATA => (buffer_offset(cdb)?, 0),
            ECHO => (0, 0),
            _ => return Err(MODE.invalid_in_cdb()),
        };
        let len = LENGTH.get(cdb) as usize;
        if offset + len > header_len + BUFFER_CAPACITY {
            return Err(LENGTH.invalid_in_cdb());
        }
        let write = Self {
            offset: offset as u16,
            header_len: header_len as u8,
            is_echo: MODE.get(cdb) == ECHO,
        };
        Ok((write, Step::ParameterList(len)))
    }
}

impl TestBuffer {
    pub(super) fn write(&self, write: BufferWrite, list: &[u8]) {
        let data = within(list, write.header_len.into()..list.len());
        self.bytes.write(write.offset.into(), data);
        let echo_len = if write.is_echo { data.len() } else { 0 };
        self.echo_len.store(echo_len, Relaxed);
    }

    pub(super) fn read(&self, cdb: &[u8], reply: &mut ParameterData<'_>) -> Result<Step, Sense> {
        const COMMAND_SEQUENCE_ERROR: Asc = Asc(0x2c, 0x00);
        let capacity = BUFFER_CAPACITY as u64;
        match MODE.get(cdb) {
            HEADER_AND_DATA => {
                CAPACITY.put(reply.append(HEADER_LEN), capacity);
                self.bytes.read(0, reply.append(BUFFER_CAPACITY));
            }
            DATA => {
                let offset = buffer_offset(cdb)?;
                self.bytes
                    .read(offset, reply.append(BUFFER_CAPACITY - offset));
            }
            // A buffer that does not exist has a descriptor of zeros.
            DESCRIPTOR if BUFFER_ID.is_set(cdb) => reply.pad_to(HEADER_LEN),
            DESCRIPTOR | ECHO_DESCRIPTOR => CAPACITY.put(reply.append(HEADER_LEN), capacity),
            ECHO => match self.echo_len.load(Relaxed) {
                0 => return Err(Sense::illegal(COMMAND_SEQUENCE_ERROR)),
                len => self.bytes.read(0, reply.append(len)),
            },
            _ => return Err(MODE.invalid_in_cdb()),
        }
        Ok(Step::ParameterData(LENGTH.get(cdb)))
    }

    pub(super) fn lose_power(&self) {
        self.bytes.0.iter().for_each(|byte| byte.store(0, Relaxed));
        self.echo_len.store(0, Relaxed);
    }
}

/// The least that SPC-4 allows.
const LONGEST_INFORMATION: usize = 64;
/// In the CDBs of REPORT and SET IDENTIFYING INFORMATION.
const INFORMATION_LIST_LENGTH: BitField = BitField::bytes(6..10);

/// The peripheral device identifying information. It outlasts the power.
#[derive(Default)]
pub(super) struct IdentifyingInformation {
    bytes: SharedBytes<LONGEST_INFORMATION>,
    len: AtomicUsize,
}

impl IdentifyingInformation {
    pub(super) fn begin_set(cdb: &[u8]) -> Result<Step, Sense> {
        match INFORMATION_LIST_LENGTH.get(cdb) as usize {
            len @ ..=LONGEST_INFORMATION => Ok(Step::ParameterList(len)),
            _ => Err(INFORMATION_LIST_LENGTH.invalid_in_cdb()),
        }
    }

    pub(super) fn set(&self, list: &[u8]) {
        self.bytes.write(0, list);
        self.len.store(list.len(), Relaxed);
    }

    pub(super) fn report(&self, cdb: &[u8], reply: &mut ParameterData<'_>) -> Step {
        const INFORMATION_LENGTH: BitField = BitField::bytes(2..4);
        reply.append(INFORMATION_LENGTH.end());
        self.bytes.read(0, reply.append(self.len.load(Relaxed)));
        reply.put_length(INFORMATION_LENGTH);
        Step::ParameterData(INFORMATION_LIST_LENGTH.get(cdb))
    }
}
