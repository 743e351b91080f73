//! The protocol's numbers, each in a type of its own.

use std::{borrow::Cow, fmt, ops::BitOr, str::FromStr};

use hickory_proto::rr;

use super::SyntaxError;

/// A record's or a question's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordType(pub u16);

impl RecordType {
    pub const A: Self = Self(1);
    pub const NS: Self = Self(2);
    pub const CNAME: Self = Self(5);
    pub const SOA: Self = Self(6);
    pub const PTR: Self = Self(12);
    pub const MX: Self = Self(15);
    pub const TXT: Self = Self(16);
    pub const AAAA: Self = Self(28);
    pub const SRV: Self = Self(33);
    pub const DNAME: Self = Self(39);
    pub const OPT: Self = Self(41);
    pub const DS: Self = Self(43);
    pub const RRSIG: Self = Self(46);
    pub const NSEC: Self = Self(47);
    pub const DNSKEY: Self = Self(48);
    pub const NSEC3: Self = Self(50);
    pub const SVCB: Self = Self(64);
    pub const HTTPS: Self = Self(65);
    /// Marks a name that does not exist, in a proof that is made for it (RFC 9824).
    pub const NXNAME: Self = Self(128);
    pub const TSIG: Self = Self(250);
    pub const ANY: Self = Self(255);

    /// TKEY, TSIG, zone transfers and the mail queries: questions about no single record set.
    pub fn is_meta(self) -> bool {
        (249..=254).contains(&self.0)
    }
}

impl fmt::Display for RecordType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match rr::RecordType::from(self.0) {
            rr::RecordType::Unknown(number) => write!(f, "TYPE{number}"),
            known => known.fmt(f),
        }
    }
}

impl FromStr for RecordType {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let upper = text.trim().to_ascii_uppercase();
        let number = upper.strip_prefix("TYPE").unwrap_or(&upper).parse().ok();
        let by_name = || rr::RecordType::from_str(&upper).ok().map(u16::from);
        number.or_else(by_name).map(Self).ok_or_else(|| SyntaxError::RecordType(text.into()))
    }
}

/// A record's or a question's class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Class(pub u16);

impl Class {
    pub const IN: Self = Self(1);
    pub const CH: Self = Self(3);
    /// In an update (RFC 2136).
    pub const NONE: Self = Self(254);
    pub const ANY: Self = Self(255);
}

/// A response code, with the upper bits from the OPT record joined in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rcode(pub u16);

impl Rcode {
    pub const NOERROR: Self = Self(0);
    pub const FORMERR: Self = Self(1);
    pub const SERVFAIL: Self = Self(2);
    pub const NXDOMAIN: Self = Self(3);
    pub const NOTIMP: Self = Self(4);
    pub const REFUSED: Self = Self(5);
    pub const YXDOMAIN: Self = Self(6);
    pub const NXRRSET: Self = Self(8);
    pub const NOTAUTH: Self = Self(9);
    pub const NOTZONE: Self = Self(10);
    pub const BADVERS: Self = Self(16);
    pub const BADCOOKIE: Self = Self(23);

    const NAMES: [(Self, &str); 12] = [
        (Self::NOERROR, "NOERROR"),
        (Self::FORMERR, "FORMERR"),
        (Self::SERVFAIL, "SERVFAIL"),
        (Self::NXDOMAIN, "NXDOMAIN"),
        (Self::NOTIMP, "NOTIMP"),
        (Self::REFUSED, "REFUSED"),
        (Self::YXDOMAIN, "YXDOMAIN"),
        (Self::NXRRSET, "NXRRSET"),
        (Self::NOTAUTH, "NOTAUTH"),
        (Self::NOTZONE, "NOTZONE"),
        (Self::BADVERS, "BADVERS"),
        (Self::BADCOOKIE, "BADCOOKIE"),
    ];

    /// Whether the server said something about the name, and not about itself or the query.
    pub fn is_about_the_name(self) -> bool {
        matches!(self, Self::NOERROR | Self::NXDOMAIN | Self::YXDOMAIN)
    }

    /// The codes with which servers turn down EDNS or its options.
    pub fn rejects_the_form(self) -> bool {
        matches!(self, Self::FORMERR | Self::NOTIMP | Self::BADVERS)
    }
}

impl fmt::Display for Rcode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(code, _)| code == self) {
            Some((_, name)) => f.write_str(name),
            None => write!(f, "RCODE{}", self.0),
        }
    }
}

impl FromStr for Rcode {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let found = Self::NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text));
        found.map(|(code, _)| *code).ok_or_else(|| SyntaxError::Rcode(text.into()))
    }
}

/// The second word of the header: flags, opcode and the low bits of the response code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flags(pub u16);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const QR: Self = Self(0x8000);
    pub const OPCODE: Self = Self(0x7800);
    pub const AA: Self = Self(0x0400);
    pub const TC: Self = Self(0x0200);
    pub const RD: Self = Self(0x0100);
    pub const RA: Self = Self(0x0080);
    pub const Z: Self = Self(0x0040);
    pub const AD: Self = Self(0x0020);
    pub const CD: Self = Self(0x0010);

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn only(self, mask: Self) -> Self {
        Self(self.0 & mask.0)
    }

    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    pub const fn for_opcode(opcode: u8) -> Self {
        Self((opcode as u16) << 11 & Self::OPCODE.0)
    }

    pub fn for_rcode(rcode: Rcode) -> Self {
        Self(rcode.0 & 0xf)
    }

    pub fn rcode(self) -> Rcode {
        Rcode(self.0 & 0xf)
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The code of an EDNS option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OptionCode(pub u16);

impl OptionCode {
    pub const NSID: Self = Self(3);
    pub const COOKIE: Self = Self(10);
    pub const TCP_KEEPALIVE: Self = Self(11);
    /// Only over an encrypted transport (RFC 7830).
    pub const PADDING: Self = Self(12);
    pub const EXTENDED_ERROR: Self = Self(15);
    /// Local use. Marks a reply as coming from `dnsfit responder`, and may carry its route's MTU.
    pub const RESPONDER: Self = Self(65533);
    /// Local use, so servers ignore it. RFC 7830 forbids its own code, 12, without encryption.
    pub const FILLER: Self = Self(65534);
}

/// Why a lookup went as it did (RFC 8914).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExtendedError {
    pub code: u16,
    pub text: Cow<'static, str>,
}

impl ExtendedError {
    pub const OTHER: u16 = 0;
    pub const STALE_ANSWER: u16 = 3;
    pub const DNSSEC_BOGUS: u16 = 6;
    pub const SIGNATURE_EXPIRED: u16 = 7;
    pub const SIGNATURE_NOT_YET_VALID: u16 = 8;
    pub const DNSKEY_MISSING: u16 = 9;
    pub const RRSIGS_MISSING: u16 = 10;
    pub const NSEC_MISSING: u16 = 12;
    pub const CACHED_ERROR: u16 = 13;
    pub const NOT_READY: u16 = 14;
    pub const BLOCKED: u16 = 15;
    pub const PROHIBITED: u16 = 18;
    pub const STALE_NXDOMAIN: u16 = 19;
    pub const NOT_SUPPORTED: u16 = 21;
    pub const NO_REACHABLE_AUTHORITY: u16 = 22;
    pub const NETWORK_ERROR: u16 = 23;

    pub fn without_text(code: u16) -> Self {
        Self { code, text: "".into() }
    }

    /// Whether a failure with this code is one of validation: an unsupported algorithm or digest,
    /// the eight codes from "indeterminate" to "NSEC missing", a signature that expires before it
    /// is valid, or too many NSEC3 iterations.
    pub fn is_about_dnssec(code: u16) -> bool {
        matches!(code, 1 | 2 | 5..=12 | 25 | 27)
    }
}
