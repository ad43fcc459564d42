// SPDX-License-Identifier: GPL-2.0

//! A rig with a tape in it.

use std::ops::{Deref, DerefMut};

use vsas_model::bytes::get;
use vsas_model::hosted::Hosted;
use vsas_model::platform::Platform;
use vsas_model::scsi::sense::{stream, Sense, SenseKey};

use crate::rig::{pattern, Rig};

pub const TEST_UNIT_READY: [u8; 6] = [0; 6];
pub const READ: u8 = 0x08;
pub const WRITE: u8 = 0x0a;
pub const WRITE_FILEMARKS: u8 = 0x10;
pub const SPACE: u8 = 0x11;
pub const FIXED: u8 = 0x01;
/// What SPACE counts.
pub const BLOCKS: u8 = 0;
pub const FILEMARKS: u8 = 1;
pub const END_OF_DATA: u8 = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Object {
    Block(Vec<u8>),
    Filemark,
}

pub fn block(seed: u64, len: usize) -> Object {
    Object::Block(pattern(seed, len))
}

/// A six-byte CDB with a count of 24 bits.
pub fn six(opcode: u8, flags: u8, count: usize) -> [u8; 6] {
    let [_, high, middle, low] = (count as u32).to_be_bytes();
    [opcode, flags, high, middle, low, 0]
}

/// The code, the stream bits and the residue of a command that must not have been GOOD.
pub fn stop<T>(result: Result<T, Sense>) -> (String, u8, Option<u64>) {
    let sense = result.map(drop).unwrap_err();
    (sense.to_string(), sense.stream, sense.information)
}

pub struct Deck<P: Platform = Hosted>(pub Rig<P>);

impl<P: Platform> Deref for Deck<P> {
    type Target = Rig<P>;

    fn deref(&self) -> &Rig<P> {
        &self.0
    }
}

impl<P: Platform> DerefMut for Deck<P> {
    fn deref_mut(&mut self) -> &mut Rig<P> {
        &mut self.0
    }
}

impl Deck {
    pub fn new(attributes: &str) -> Self {
        Self(Rig::new(&format!("type=tape {attributes}")))
    }
}

impl<P: Platform> Deck<P> {
    pub fn write_block(&self, data: &[u8]) -> Result<(), Sense> {
        self.data_out(&six(WRITE, 0, data.len()), data)
    }

    pub fn write_filemarks(&self, count: usize) -> Result<(), Sense> {
        self.command(&six(WRITE_FILEMARKS, 0, count))
    }

    pub fn record(&self, objects: &[Object]) {
        for object in objects {
            match object {
                Object::Block(data) => self.write_block(data).unwrap(),
                Object::Filemark => self.write_filemarks(1).unwrap(),
            }
        }
    }

    pub fn space(&self, what: u8, count: i32) -> Result<(), Sense> {
        self.command(&six(SPACE, what, count as usize))
    }

    pub fn locate(&self, position: u64) -> Result<(), Sense> {
        let [a, b, c, d] = u32::try_from(position).unwrap().to_be_bytes();
        self.command(&[0x2b, 0, 0, a, b, c, d, 0, 0, 0])
    }

    pub fn read_position(&self, form: u8) -> Vec<u8> {
        let cdb = [0x34, form, 0, 0, 0, 0, 0, 0, 32, 0];
        self.data_in(&cdb, 32).unwrap()
    }

    pub fn position(&self) -> u64 {
        get(&self.read_position(0), 4..8)
    }

    pub fn set_block_length(&self, length: usize) {
        let [_, high, middle, low] = (length as u32).to_be_bytes();
        let list = [0, 0, 0x10, 8, 0, 0, 0, 0, 0, high, middle, low];
        self.data_out(&six(0x15, 0x10, list.len()), &list).unwrap();
    }

    /// Reads the whole tape, and leaves it where it stood.
    pub fn contents(&self) -> Vec<Object> {
        const FIRST_GUESS: usize = 16 << 10;
        let position = self.position();
        self.locate(0).unwrap();
        let mut objects = Vec::new();
        let mut room = FIRST_GUESS;
        loop {
            let (data, result) = self.data_in_with_status(&six(READ, 0, room), room);
            let residue = result.err().and_then(|sense| sense.information);
            let residue = residue.unwrap_or(0) as i32;
            match result.map_err(|sense| (sense.key, sense.stream)) {
                Err((SenseKey::BLANK_CHECK, _)) => break,
                Err((SenseKey::NO_SENSE, stream::FILEMARK)) => objects.push(Object::Filemark),
                Err((SenseKey::NO_SENSE, stream::INCORRECT_LENGTH)) if residue < 0 => {
                    room += residue.unsigned_abs() as usize;
                    self.space(BLOCKS, -1).unwrap();
                }
                Ok(()) | Err((SenseKey::NO_SENSE, stream::INCORRECT_LENGTH)) => {
                    assert_eq!(data.len() + residue as usize, room);
                    objects.push(Object::Block(data));
                }
                Err(_) => panic!("{result:?}"),
            }
        }
        self.locate(position).unwrap();
        objects
    }
}
