//! The question of a message.

use std::{fmt, str::FromStr};

use super::header::u16_at;
use crate::wire::{Class, Name, RecordType, SyntaxError};

/// A name, a type and a class.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub name: Name,
    pub kind: RecordType,
    pub class: Class,
}

impl Question {
    pub fn new(name: Name, kind: RecordType) -> Self {
        Self { name, kind, class: Class::IN }
    }

    pub fn from_wire(bytes: &[u8]) -> Option<Self> {
        let name = Name::read(bytes, 0).ok()?;
        let at = name.wire().len();
        Some(Self {
            name,
            kind: RecordType(u16_at(bytes, at)?),
            class: Class(u16_at(bytes, at + 2)?),
        })
    }

    /// Reads `NAME/TYPE`, or `NAME` for the type `default`.
    pub fn parse_or(text: &str, default: RecordType) -> Result<Self, SyntaxError> {
        match text.contains('/') {
            true => text.parse(),
            false => Ok(Self::new(text.parse()?, default)),
        }
    }

    pub fn type_and_class(&self) -> [u8; 4] {
        (u32::from(self.kind.0) << 16 | u32::from(self.class.0)).to_be_bytes()
    }

    pub fn wire_len(&self) -> usize {
        self.name.wire().len() + 4
    }

    /// Whether `bytes` start with this question, in any letter case.
    pub fn begins(&self, bytes: &[u8]) -> bool {
        bytes.split_at_checked(self.name.wire().len()).is_some_and(|(name, rest)| {
            name.eq_ignore_ascii_case(self.name.wire()) && rest.starts_with(&self.type_and_class())
        })
    }
}

impl fmt::Display for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.name, self.kind)
    }
}

impl FromStr for Question {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let (name, kind) =
            text.rsplit_once('/').ok_or_else(|| SyntaxError::Question(text.into()))?;
        Ok(Self::new(name.parse()?, kind.parse()?))
    }
}
