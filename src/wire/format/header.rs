//! The header of a message.

use crate::wire::Flags;

pub const HEADER_LEN: usize = 12;

pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// One of the three sections that hold records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Answer,
    Authority,
    Additional,
}

/// Readable even when the rest of a message is damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub id: u16,
    pub flags: Flags,
    pub questions: u16,
    /// By [`Section`].
    pub records: [u16; 3],
}

impl Header {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let word = |index: usize| u16_at(bytes, 2 * index);
        Some(Self {
            id: word(0)?,
            flags: Flags(word(1)?),
            questions: word(2)?,
            records: [word(3)?, word(4)?, word(5)?],
        })
    }

    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let [answers, authorities, additionals] = self.records;
        let words = [self.id, self.flags.0, self.questions, answers, authorities, additionals];
        let mut bytes = [0; HEADER_LEN];
        for (pair, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
            *pair = word.to_be_bytes();
        }
        bytes
    }

    pub fn count(&self, section: Section) -> u16 {
        self.records[section as usize]
    }

    pub fn sections(&self) -> impl Iterator<Item = Section> + use<> {
        let [answers, authorities, additionals] = self.records.map(u32::from);
        (0..answers + authorities + additionals).map(move |index| match index {
            _ if index < answers => Section::Answer,
            _ if index < answers + authorities => Section::Authority,
            _ => Section::Additional,
        })
    }
}
