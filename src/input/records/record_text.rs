//! One record of any type, as a line of a zone file has it. Every name counts as absolute.

use std::{net::IpAddr, str::FromStr};

use data_encoding::HEXUPPER_PERMISSIVE;
use hickory_proto::{
    rr::RData,
    serialize::{
        binary::{BinEncodable, BinEncoder, NameEncoding},
        txt::parse_ttl,
    },
};

use super::{
    rare_types::{self, Form},
    zone_text::parse_zone_text,
};
use crate::{
    input::printable::printable,
    wire::{Name, Record, RecordType, SyntaxError},
};

const DEFAULT_TTL: u32 = 300;
/// RFC 2181 section 8.
const MAX_TTL: u32 = i32::MAX as u32;
/// With its owner, such a record still fits in a message.
const MAX_DATA_LEN: usize = 64_000;
const MAX_STRING_LEN: usize = 255;
/// Of the types that hickory reads. It is not made for longer text.
const MAX_TEXT_LEN: usize = 4000;

/// Why text is no record.
#[derive(Debug, thiserror::Error)]
pub enum RecordTextError {
    #[error("write a record as NAME [TTL] TYPE DATA, as in \"nas.lan A 192.168.1.5\"")]
    Incomplete,
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    #[error("a * stands only for the whole first label, as in *.home.lan")]
    Asterisk,
    #[error("{0} is a type of question, and no record has it")]
    MetaType(RecordType),
    #[error("\"{}\" is not the data of a record of type {kind}; {}", printable(.text), example(*.kind))]
    Data { kind: RecordType, text: String },
}

fn example(kind: RecordType) -> &'static str {
    match kind {
        RecordType::A => "write an IPv4 address",
        RecordType::AAAA => "write an IPv6 address",
        RecordType::CNAME | RecordType::DNAME | RecordType::NS | RecordType::PTR => {
            "write one name, since only A and AAAA records hold addresses"
        }
        RecordType::MX => "write a preference and a host, as in 10 mail.lan",
        RecordType::SRV => "write a priority, a weight, a port and a host, as in 0 0 389 ldap.lan",
        RecordType::TXT => "close each quotation mark",
        _ if matches!(rare_types::form_of(kind), Some(Form::Generic)) => {
            "write it as \\# LENGTH HEX, which BIND's `named-rrchecker -u` prints"
        }
        _ => "write it as in a zone file, or as \\# LENGTH HEX (RFC 3597)",
    }
}

/// A record that was read from `NAME [TTL] [IN] TYPE DATA`, or from `NAME ADDRESS`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordText(pub Record);

impl FromStr for RecordText {
    type Err = RecordTextError;

    fn from_str(text: &str) -> Result<Self, RecordTextError> {
        let (owner, rest) = first_word(text);
        let is_pointer = || split_record(rest).is_ok_and(|(_, kind, _)| kind == RecordType::PTR);
        let owner = match owner.parse::<IpAddr>() {
            _ if rest.is_empty() => return Err(RecordTextError::Incomplete),
            Ok(address) if is_pointer() => Name::reverse(address),
            // The order of a hosts file.
            Ok(_) => return Err(RecordTextError::Incomplete),
            Err(_) => owner.parse::<Name>()?,
        };
        if owner.has_stray_asterisk() {
            return Err(RecordTextError::Asterisk);
        }
        if let Ok(address) = rest.parse::<IpAddr>() {
            return Ok(Self(Record::for_address(owner, DEFAULT_TTL, address)));
        }
        let (ttl, kind, data) = split_record(rest)?;
        Ok(Self(Record::new(owner, kind, ttl.unwrap_or(DEFAULT_TTL), record_data(kind, data)?)))
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

/// The TTL, the type and the data in what follows an owner.
pub fn split_record(mut text: &str) -> Result<(Option<u32>, RecordType, &str), RecordTextError> {
    let mut ttl = None;
    loop {
        let word;
        (word, text) = first_word(text);
        let is_number = word.starts_with(|c: char| c.is_ascii_digit());
        match word {
            "" => return Err(RecordTextError::Incomplete),
            _ if word.eq_ignore_ascii_case("IN") => {}
            _ if is_number && ttl.is_none() => {
                let seconds = parse_ttl(word).ok().filter(|&seconds| seconds <= MAX_TTL);
                ttl = Some(seconds.ok_or(RecordTextError::Incomplete)?);
            }
            _ if is_number => return Err(RecordTextError::Incomplete),
            _ => {
                return Ok((
                    ttl,
                    word.parse().or_else(|error| rare_types::by_name(word).ok_or(error))?,
                    text,
                ));
            }
        }
    }
}

/// The wire form of a record's data.
pub fn record_data(kind: RecordType, text: &str) -> Result<Vec<u8>, RecordTextError> {
    // RFC 6895 section 3.1.
    if kind == RecordType::OPT || matches!(kind.0, 0 | 128..=255) {
        return Err(RecordTextError::MetaType(kind));
    }
    let data = match text.strip_prefix("\\#") {
        _ if text.is_empty() => return Err(RecordTextError::Incomplete),
        Some(generic) => generic_data(generic),
        None => typed_data(kind, text),
    };
    data.filter(|data| data.len() <= MAX_DATA_LEN && Record::is_valid_data(kind, data))
        .ok_or_else(|| RecordTextError::Data { kind, text: text.into() })
}

fn typed_data(kind: RecordType, text: &str) -> Option<Vec<u8>> {
    match (kind, rare_types::form_of(kind)) {
        (_, Some(Form::Like(other))) => typed_data(other, text),
        (_, Some(Form::TwoNames)) => rare_types::two_names(without_comment(text)),
        (_, Some(Form::Uri)) => rare_types::uri(text),
        (_, Some(Form::Generic)) => None,
        (RecordType::TXT, _) => character_strings(text),
        (RecordType::CNAME | RecordType::DNAME | RecordType::NS | RecordType::PTR, _) => {
            let target = without_comment(text).trim();
            let is_address = target.parse::<IpAddr>().is_ok();
            target.parse::<Name>().ok().filter(|_| !is_address).map(|name| name.wire().into())
        }
        (RecordType::DS | RecordType::DNSKEY, _) => {
            Some(parse_zone_text(&format!(". {kind} {text}")).ok()?.pop()?.data)
        }
        // RFC 9461 section 5.
        (RecordType::SVCB | RecordType::HTTPS, _) => {
            read_by_hickory(kind, &text.replace(" dohpath=", " key7="))
        }
        _ => read_by_hickory(kind, text),
    }
}

fn without_comment(text: &str) -> &str {
    text.split(';').next().unwrap_or_default()
}

/// RFC 3597 section 5.
fn generic_data(text: &str) -> Option<Vec<u8>> {
    let (len, digits) = first_word(without_comment(text));
    let digits: String = digits.split_whitespace().collect();
    let data = HEXUPPER_PERMISSIVE.decode(digits.as_bytes()).ok()?;
    (len.parse() == Ok(data.len())).then_some(data)
}

fn read_by_hickory(kind: RecordType, text: &str) -> Option<Vec<u8>> {
    // It would pass over a second record's data.
    let most_fields = match kind {
        RecordType::A | RecordType::AAAA => 1,
        RecordType::MX => 2,
        RecordType::SRV => 4,
        _ => usize::MAX,
    };
    if text.len() > MAX_TEXT_LEN || without_comment(text).split_whitespace().count() > most_fields {
        return None;
    }
    let (data, mut bytes) = (RData::try_from_str(kind.0.into(), text).ok()?, Vec::new());
    let mut encoder = BinEncoder::new(&mut bytes);
    encoder.set_name_encoding(NameEncoding::Uncompressed);
    data.emit(&mut encoder).ok().map(|()| bytes)
}

/// Strings as in RFC 1035 section 5.1. One that is too long is split, as DKIM keys must be.
fn character_strings(text: &str) -> Option<Vec<u8>> {
    let (mut data, mut bytes) = (Vec::new(), text.bytes().peekable());
    loop {
        while bytes.next_if(u8::is_ascii_whitespace).is_some() {}
        if bytes.peek().is_none_or(|&next| next == b';') {
            return Some(data).filter(|data| !data.is_empty());
        }
        let (is_quoted, mut string) = (bytes.next_if_eq(&b'"').is_some(), Vec::new());
        loop {
            match bytes.next() {
                None if is_quoted => return None,
                Some(b'"') if is_quoted => break,
                Some(b'\\') => string.push(unescape(&mut bytes)?),
                Some(byte) if is_quoted || !byte.is_ascii_whitespace() => string.push(byte),
                _ => break,
            }
        }
        data.extend(string.is_empty().then_some(0));
        for piece in string.chunks(MAX_STRING_LEN) {
            data.push(piece.len() as u8);
            data.extend(piece);
        }
    }
}

fn unescape(bytes: &mut impl Iterator<Item = u8>) -> Option<u8> {
    match bytes.next()? {
        first if first.is_ascii_digit() => {
            std::str::from_utf8(&[first, bytes.next()?, bytes.next()?]).ok()?.parse().ok()
        }
        other => Some(other),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Record {
        text.parse::<RecordText>().unwrap_or_else(|error| panic!("{text}: {error}")).0
    }

    #[test]
    fn each_type_has_its_wire_form() {
        let soa = [&b"\x01a\x01b\0\x01a\x01b\0"[..], &[0, 0, 0, 1].repeat(5)].concat();
        for (text, data) in [
            ("a A 192.0.2.1", &[192, 0, 2, 1][..]),
            ("a 192.0.2.1", &[192, 0, 2, 1]),
            ("a mx 10 m.lan", b"\0\x0a\x01m\x03lan\0"),
            ("a SRV 1 2 3 _x.lan.", b"\0\x01\0\x02\0\x03\x02_x\x03lan\0"),
            ("a DNAME b ; moved", b"\x01b\0"),
            (r#"a TXT "x; y" z\059 "\"" "" ; note"#, b"\x04x; y\x02z;\x01\"\0"),
            ("a SOA a.b a.b 1 1 1 1 1", &soa),
            ("a HTTPS 1 . alpn=h2", b"\0\x01\0\0\x01\0\x03\x02h2"),
            ("a CAA 0 issue \"ca\"", b"\0\x05issueca"),
            ("a URI 10 1 \"ftp://a\"", b"\0\x0a\0\x01ftp://a"),
            ("a RP a.b c", b"\x01a\x01b\0\x01c\0"),
            ("a afsdb 1 a", b"\0\x01\x01a\0"),
            ("a SPF x", b"\x01x"),
            ("a CDNSKEY 257 3 13 qg==", &[1, 1, 3, 13, 0xaa]),
            ("a SVCB 1 a dohpath=/q{?dns}", b"\0\x01\x01a\0\0\x07\0\x08/q{?dns}"),
            ("a TYPE65280 \\# 2 ab CD", &[0xab, 0xcd]),
        ] {
            assert_eq!(read(text).data, data, "{text}");
        }
        assert_eq!(read(&format!("a TXT {}", "k".repeat(300))).data[256], 45);
        assert_eq!(read("192.0.2.1 PTR a").owner, Name::literal("1.2.0.192.in-addr.arpa"));
    }

    #[test]
    fn the_ttl_and_the_class_may_come_in_any_order_or_not_at_all() {
        let ttls =
            ["a A", "a 1h IN A", "a in 0 A"].map(|start| read(&format!("{start} 192.0.2.1")).ttl);
        assert_eq!(ttls, [300, 3600, 0]);
    }

    #[test]
    fn an_error_shows_the_spelling() {
        for (text, expected) in [
            ("a", "NAME [TTL] TYPE DATA"),
            ("a A", "NAME [TTL] TYPE DATA"),
            ("a A ::1", "write an IPv4 address"),
            ("a A 192.0.2.1 192.0.2.2", "write an IPv4 address"),
            ("a MX mail.lan", "10 mail.lan"),
            ("a MX 10 b 20 c", "10 mail.lan"),
            ("a CNAME 192.0.2.1", "hold addresses"),
            ("192.0.2.1 A a", "NAME [TTL] TYPE DATA"),
            ("a LOC 52 N 4 E 0", "named-rrchecker"),
            ("a.*.b A 192.0.2.1", "whole first label"),
            ("a ANY x", "type of question"),
            ("a NS \\# 2 c00c", "write one name"),
            ("a TXT \"open", "close each"),
        ] {
            let error = text.parse::<RecordText>().unwrap_err().to_string();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }
}
