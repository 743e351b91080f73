//! A plan's `[[check]]` tables.

use serde::Deserialize;

use super::ShortList;
use crate::{
    input::{AnyCase, BoundedCount, FromText},
    wire::{Flags, Rcode, RecordType},
};

/// One query, and what its reply must look like.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Check {
    pub name: CheckName,
    #[serde(rename = "type")]
    pub kind: Option<FromText<RecordType>>,
    #[serde(default)]
    pub flags: Vec<AnyCase<Flag>>,
    pub opcode: Option<BoundedCount<0, 15>>,
    #[serde(default)]
    pub header_only: bool,
    pub transport: Option<AnyCase<CheckTransport>>,
    pub edns: Option<CheckEdns>,
    #[serde(default)]
    pub expect: Expectation,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct CheckName(pub String);

impl TryFrom<String> for CheckName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || " -_.+".contains(c));
        (is_plain && (1..=40).contains(&name.chars().count()))
            .then_some(Self(name))
            .ok_or("a check's name has 1 to 40 letters, digits, spaces or any of -_.+")
    }
}

/// The transport of a check's query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CheckTransport {
    Udp,
    Tcp,
}

/// A header flag, as a plan names it.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Flag {
    Aa,
    Tc,
    Rd,
    Ra,
    Z,
    Ad,
    Cd,
}

impl Flag {
    pub fn bit(self) -> Flags {
        [Flags::AA, Flags::TC, Flags::RD, Flags::RA, Flags::Z, Flags::AD, Flags::CD][self as usize]
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_uppercase()
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CheckEdns {
    pub size: Option<u16>,
    pub version: u8,
    pub flags: u16,
    pub options: ShortList<CheckOption>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckOption {
    pub code: u16,
    #[serde(default)]
    pub data: Hex,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "String")]
pub struct Hex(pub Vec<u8>);

impl TryFrom<String> for Hex {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = data_encoding::HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok();
        (bytes.filter(|bytes| bytes.len() <= 256).map(Self))
            .ok_or("an option's data is up to 256 bytes in hexadecimal, such as \"00ff\"")
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Expectation {
    /// By default, the code that the plain question draws.
    pub rcode: Option<FromText<Rcode>>,
    pub answer: AnyCase<AnswerExpectation>,
    pub set: Vec<AnyCase<Flag>>,
    pub clear: Vec<AnyCase<Flag>>,
    pub absent_options: Vec<u16>,
}

/// What a check expects in the answer section.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AnswerExpectation {
    /// Records, if the plain question draws any.
    #[default]
    Usual,
    Empty,
    Any,
}
