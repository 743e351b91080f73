//! The records of root hints and trust anchors, as zone files, dig and other resolvers write them.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::{BASE64, HEXUPPER_PERMISSIVE};

use crate::{
    input::printable::printable,
    wire::{Name, Record, RecordType},
};

/// The mnemonics of RFC 4034 appendix A.1 and its successors.
const ALGORITHMS: [(&str, u8); 10] = [
    ("RSAMD5", 1),
    ("DSA", 3),
    ("RSASHA1", 5),
    ("RSASHA1-NSEC3-SHA1", 7),
    ("RSASHA256", 8),
    ("RSASHA512", 10),
    ("ECDSAP256SHA256", 13),
    ("ECDSAP384SHA384", 14),
    ("ED25519", 15),
    ("ED448", 16),
];
/// For a record that gives none.
const DEFAULT_TTL: u32 = 3600;

/// Where the text is wrong, and how.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct ZoneTextError {
    line: usize,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("\"{}\" is not {what}; write records as in a zone file, such as `. DS 20326 8 2 E06D...` or `. NS a.root-servers.net.`", printable(.0), what = .1)]
    Unexpected(String, &'static str),
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("a parenthesis is left open")]
    OpenParenthesis,
}

struct Words<'a>(std::iter::Peekable<std::vec::IntoIter<&'a str>>);

impl Words<'_> {
    fn take<T>(
        &mut self,
        what: &'static str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, Problem> {
        let word = self.0.next().ok_or(Problem::Missing(what))?;
        read(word).ok_or_else(|| Problem::Unexpected(word.into(), what))
    }

    fn parse<T: std::str::FromStr>(&mut self, what: &'static str) -> Result<T, Problem> {
        self.take(what, |word| word.parse().ok())
    }

    fn algorithm(&mut self) -> Result<u8, Problem> {
        let by_name = |word: &str| {
            Some(ALGORITHMS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word))?.1)
        };
        self.take("an algorithm", |word| word.parse().ok().or_else(|| by_name(word)))
    }

    /// All remaining words, as one.
    fn encoded(
        &mut self,
        what: &'static str,
        encoding: &data_encoding::Encoding,
    ) -> Result<Vec<u8>, Problem> {
        match self.0.by_ref().collect::<String>() {
            text if text.is_empty() => Err(Problem::Missing(what)),
            text => encoding
                .decode(text.as_bytes())
                .map_err(|_| Problem::Unexpected(text.chars().take(20).collect(), what)),
        }
    }

    /// `None` for a type that neither hints nor anchors use.
    fn data(&mut self, kind: RecordType) -> Result<Option<Vec<u8>>, Problem> {
        Ok(Some(match kind {
            RecordType::A => self.parse::<Ipv4Addr>("an IPv4 address")?.octets().into(),
            RecordType::AAAA => self.parse::<Ipv6Addr>("an IPv6 address")?.octets().into(),
            RecordType::NS | RecordType::CNAME | RecordType::DNAME => {
                self.parse::<Name>("a name")?.wire().into()
            }
            RecordType::DS => {
                let [high, low] = self.parse::<u16>("a key tag")?.to_be_bytes();
                let fields = vec![high, low, self.algorithm()?, self.parse("a digest type")?];
                [fields, self.encoded("a digest in hexadecimal", &HEXUPPER_PERMISSIVE)?].concat()
            }
            RecordType::DNSKEY => {
                let [high, low] = self.parse::<u16>("a key's flags")?.to_be_bytes();
                let fields = vec![high, low, self.parse("a protocol")?, self.algorithm()?];
                [fields, self.encoded("a key in base64", &BASE64)?].concat()
            }
            _ => return Ok(None),
        }))
    }

    /// An indented line that starts with a TTL, a class or a type has the `previous` owner.
    fn record(
        &mut self,
        previous: &mut Option<Name>,
        is_indented: bool,
    ) -> Result<Option<Record>, Problem> {
        let is_ttl =
            |word: &&str| word.starts_with(|c: char| c.is_ascii_digit()) && !word.contains('.');
        let is_class = |word: &&str| word.eq_ignore_ascii_case("IN");
        let follows_owner =
            |word: &&str| is_ttl(word) || is_class(word) || word.parse::<RecordType>().is_ok();
        let owner = match previous.clone() {
            Some(owner) if is_indented && self.0.peek().is_some_and(follows_owner) => owner,
            _ => self.take("a name", |word| {
                if word == "@" { Some(Name::root()) } else { word.parse().ok() }
            })?,
        };
        *previous = Some(owner.clone());
        let mut ttl = DEFAULT_TTL;
        while let Some(word) = self.0.next_if(|word| is_ttl(word) || is_class(word)) {
            ttl = word.parse().unwrap_or(ttl);
        }
        let kind = self.parse("a record type")?;
        Ok(self.data(kind)?.map(|data| Record::new(owner, kind, ttl, data)))
    }
}

/// Every name counts as absolute. Records of other types than those in [`Words::data`] are left out.
pub fn parse_zone_text(text: &str) -> Result<Vec<Record>, ZoneTextError> {
    let (mut records, mut owner) = (Vec::new(), None);
    let mut lines =
        (1..).zip(text.lines().map(|line| line.split([';', '#']).next().unwrap_or_default()));
    while let Some((line, first)) = lines.next() {
        let located = |problem| ZoneTextError { line, problem };
        let (mut parts, mut is_open) = (vec![first], first.rfind('(') > first.rfind(')'));
        while is_open {
            let (_, next) = lines.next().ok_or(located(Problem::OpenParenthesis))?;
            is_open = !next.contains(')');
            parts.push(next);
        }
        let words = parts
            .iter()
            .flat_map(|part| part.split(|c: char| c.is_whitespace() || "()\"".contains(c)));
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        if words
            .first()
            .is_some_and(|first| !first.eq_ignore_ascii_case("$TTL") && words != ["$ORIGIN", "."])
        {
            let record = Words(words.into_iter().peekable())
                .record(&mut owner, first.starts_with(char::is_whitespace));
            records.extend(record.map_err(located)?);
        }
    }
    Ok(records)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_read_alike_however_they_are_laid_out() {
        let plain = parse_zone_text(". DS 1 8 2 ABCD\n. DNSKEY 257 3 13 YWJjZGVm").unwrap();
        assert_eq!(plain[0].data, [0, 1, 8, 2, 0xab, 0xcd]);
        let spread = "; root\n$TTL 1h\n  .\t3600 in ds 1 RSASHA256 2 ab CD # a\n\tIN 3600 DNSKEY 257 3 13 ( YWJj ; b\n ZGVm\n)\n. TXT x";
        assert_eq!(parse_zone_text(spread).unwrap(), plain);
    }

    #[test]
    fn an_error_gives_its_line_and_its_word() {
        for (text, expected) in [
            ("\n. DS 1 8 2 XY", "line 2: \"XY\" is not a digest"),
            (". NS", "line 1: a name is missing"),
            (". DS ( 1", "left open"),
            ("trust-anchors {", "as in a zone file"),
        ] {
            let error = parse_zone_text(text).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
