//! A directory entry, which is the same on every medium. A file's first 64 stored bytes may be a copy of it.

use jiff::Timestamp;

use crate::archive::QlProgram;
use crate::source::Cursor;

pub const SLOT_BYTES: u64 = 64;
const MAX_NAME: usize = 36;
const DIRECTORY: u8 = 255;
/// The seconds from 1961, when the QL's clock starts, to 1970.
const EPOCH_GAP: i64 = 283_996_800;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    /// The file's length, including the 64-byte header.
    pub length: u64,
    access: u8,
    pub kind: u8,
    pub dataspace: u32,
    extra: u32,
    name_length: usize,
    name: [u8; MAX_NAME],
    time: u32,
    pub id: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotState {
    Live,
    /// Never used, or deleted.
    Vacant,
    Damaged,
}

impl Slot {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::new(bytes.get(..SLOT_BYTES as usize)?);
        let length = cursor.u32_be()?.into();
        let access = cursor.u8()?;
        let kind = cursor.u8()?;
        let dataspace = cursor.u32_be()?;
        let extra = cursor.u32_be()?;
        let name_length = cursor.u16_be()?.into();
        let name = cursor.array()?;
        let time = cursor.u32_be()?;
        let _version = cursor.u16_be()?;
        let id = cursor.u16_be()?;
        Some(Self { length, access, kind, dataspace, extra, name_length, name, time, id })
    }

    pub fn state(&self) -> SlotState {
        match (self.length, self.name_length) {
            (0, _) | (_, 0) => SlotState::Vacant,
            (SLOT_BYTES.., ..=MAX_NAME) => SlotState::Live,
            _ => SlotState::Damaged,
        }
    }

    pub fn is_live(&self) -> bool {
        self.state() == SlotState::Live
    }

    /// Whether the slot has a length and no name. It is then a live file's, if the map has blocks for it.
    pub fn is_nameless(&self) -> bool {
        self.length >= SLOT_BYTES && self.name_length == 0 && !self.is_directory()
    }

    pub fn program(&self) -> Option<QlProgram> {
        QlProgram::new(self.kind, self.dataspace)
    }

    /// The entry's bytes 4 to 13, which an emulator's header repeats.
    pub fn attributes(&self) -> Vec<u8> {
        [&[self.access, self.kind][..], &self.dataspace.to_be_bytes(), &self.extra.to_be_bytes()].concat()
    }

    /// Stricter than [`Slot::is_live`], for bytes that may be anything.
    pub fn is_believable(&self, image_bytes: u64) -> bool {
        self.is_live()
            && self.length <= image_bytes
            && matches!(self.kind, 0..=3 | DIRECTORY)
            && self.dataspace < 1 << 24
            && self.name().iter().all(|byte| (b' '..0xc0).contains(byte))
    }

    pub fn is_directory(&self) -> bool {
        self.kind == DIRECTORY
    }

    /// The name in the QL's character set. Deleting a file wipes only the name's length.
    pub fn name(&self) -> &[u8] {
        match self.name.get(..self.name_length) {
            Some(name) if !name.is_empty() => name,
            _ => self.name.split(|&byte| byte == 0).next().unwrap_or(&self.name),
        }
    }

    /// Whether both entries describe one version of a file. The dates of a copy may differ.
    pub fn is_copy_of(&self, other: &Self) -> bool {
        let essence = |slot: &Self| (slot.length, slot.kind, slot.dataspace, slot.name_length, slot.name);
        essence(self) == essence(other)
    }

    /// The QL has no time zones, so its clock is taken for UTC. 0 means that it kept no date.
    pub fn modified(&self) -> Option<Timestamp> {
        Timestamp::from_second(i64::from(self.time) - EPOCH_GAP).ok().filter(|_| self.time != 0)
    }
}
