//! A checked view of a received message. Parsing allocates nothing.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::Range,
    time::Duration,
};

use super::{Class, Edns, Flags, Name, OptionCode, Question, Rcode, RecordType, name, rdata};

pub const HEADER_LEN: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the message is cut short")]
    Cut,
    #[error("a name is malformed")]
    Name,
    #[error("a record's data does not fit its type")]
    Data,
    #[error("there is more than one question")]
    Questions,
    #[error("an OPT record is repeated, misplaced or malformed")]
    Opt,
    #[error("the query's OPT record stands where the answer should")]
    EchoedOpt,
    #[error("a TSIG record is not the last record")]
    Tsig,
}

pub(super) fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub(super) fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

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
        std::array::from_fn(|at| words[at / 2].to_be_bytes()[at % 2])
    }

    pub fn count(&self, section: Section) -> u16 {
        self.records[section as usize]
    }

    fn sections(&self) -> impl Iterator<Item = Section> + use<> {
        let records = self.records;
        [Section::Answer, Section::Authority, Section::Additional]
            .into_iter()
            .flat_map(move |section| std::iter::repeat_n(section, records[section as usize].into()))
    }
}

/// A record that stands alone: its names are expanded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub owner: Name,
    pub kind: RecordType,
    pub class: Class,
    pub ttl: u32,
    pub data: Vec<u8>,
}

impl Record {
    pub fn new(owner: Name, kind: RecordType, ttl: u32, data: impl Into<Vec<u8>>) -> Self {
        Self { owner, kind, class: Class::IN, ttl, data: data.into() }
    }

    pub fn for_address(owner: Name, ttl: u32, address: impl Into<IpAddr>) -> Self {
        match address.into() {
            IpAddr::V4(address) => Self::new(owner, RecordType::A, ttl, address.octets()),
            IpAddr::V6(address) => Self::new(owner, RecordType::AAAA, ttl, address.octets()),
        }
    }

    /// An SOA for a zone that this program makes up itself.
    pub fn local_soa(zone: &Name, ttl: u32) -> Self {
        let timers = [1, ttl, ttl, ttl, ttl].map(u32::to_be_bytes);
        let data = [zone.wire(), Name::root().wire(), timers.as_flattened()].concat();
        Self::new(zone.clone(), RecordType::SOA, ttl, data)
    }

    /// The first name in the data: a CNAME's target, an MX's host and so on.
    pub fn target(&self) -> Option<Name> {
        Name::read(&self.data, rdata::layout(self.kind, &self.data)?.names_at).ok()
    }

    /// The type of the record set that this record belongs to, or signs.
    pub fn set_kind(&self) -> RecordType {
        match self.kind {
            RecordType::RRSIG => u16_at(&self.data, 0).map_or(self.kind, RecordType),
            kind => kind,
        }
    }

    pub fn address(&self) -> Option<IpAddr> {
        let data = self.data.as_slice();
        match self.kind {
            RecordType::A => Some(Ipv4Addr::from(<[u8; 4]>::try_from(data).ok()?).into()),
            RecordType::AAAA => Some(Ipv6Addr::from(<[u8; 16]>::try_from(data).ok()?).into()),
            _ => None,
        }
    }
}

/// Where one record lies in a message.
struct Span {
    start: usize,
    kind: RecordType,
    class: Class,
    ttl: u32,
    data: Range<usize>,
}

impl Span {
    fn read(bytes: &[u8], start: usize) -> Result<Self, Malformed> {
        let at = name::walk(bytes, start, |_| {})?;
        let fixed = || {
            let data = at + 10..at + 10 + usize::from(u16_at(bytes, at + 8)?);
            (data.end <= bytes.len()).then_some(Self {
                start,
                kind: RecordType(u16_at(bytes, at)?),
                class: Class(u16_at(bytes, at + 2)?),
                ttl: u32_at(bytes, at + 4)?,
                data,
            })
        };
        fixed().ok_or(Malformed::Cut)
    }

    fn to_record(&self, bytes: &[u8]) -> Result<Record, Malformed> {
        let mut data = Vec::with_capacity(self.data.len());
        let (kind, class) = (self.kind, self.class);
        rdata::expand(bytes, kind, class, self.data.clone(), |piece| data.extend(piece))?;
        Ok(Record { owner: Name::read(bytes, self.start)?, kind, class, ttl: self.ttl, data })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Opt<'a> {
    pub udp_size: u16,
    rcode_high: u8,
    pub version: u8,
    pub flags: u16,
    options: &'a [u8],
}

impl<'a> Opt<'a> {
    pub fn dnssec_ok(&self) -> bool {
        self.flags & Edns::DNSSEC_OK != 0
    }

    pub fn options(&self) -> impl Iterator<Item = (OptionCode, &'a [u8])> + use<'a> {
        let mut rest = self.options;
        std::iter::from_fn(move || {
            let end = 4 + usize::from(u16_at(rest, 2)?);
            let option = (OptionCode(u16_at(rest, 0)?), rest.get(4..end)?);
            rest = &rest[end..];
            Some(option)
        })
    }

    pub fn option(&self, wanted: OptionCode) -> Option<&'a [u8]> {
        self.options().find(|(code, _)| *code == wanted).map(|(_, data)| data)
    }

    /// Whether the options fill the record exactly.
    pub fn is_well_formed(&self) -> bool {
        self.options().map(|(_, data)| 4 + data.len()).sum::<usize>() == self.options.len()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    bytes: &'a [u8],
    pub header: Header,
    records_at: usize,
    pub opt: Option<Opt<'a>>,
    tsig_at: Option<usize>,
}

impl<'a> Message<'a> {
    /// Checks every record. Bytes behind the last one are ignored, as other resolvers do.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let (message, rest) = Self::parse_start(bytes)?;
        rest.map(|()| message)
    }

    /// Reads up to the first bad record, and says what is wrong with that.
    pub(super) fn parse_start(bytes: &'a [u8]) -> Result<(Self, Result<(), Malformed>), Malformed> {
        let header = Header::read(bytes).ok_or(Malformed::Cut)?;
        let records_at = match header.questions {
            0 => HEADER_LEN,
            1 => name::walk(bytes, HEADER_LEN, |_| {})? + 4,
            _ => return Err(Malformed::Questions),
        };
        if records_at > bytes.len() {
            return Err(Malformed::Cut);
        }
        let mut message = Self { bytes, header, records_at, opt: None, tsig_at: None };
        let mut at = records_at;
        let rest = header.sections().try_for_each(|section| {
            let span = Span::read(bytes, at)?;
            at = span.data.end;
            message.admit(section, span)
        });
        Ok((message, rest))
    }

    fn admit(&mut self, section: Section, span: Span) -> Result<(), Malformed> {
        if self.tsig_at.is_some() {
            return Err(Malformed::Tsig);
        }
        match (span.kind, section) {
            (RecordType::OPT, Section::Additional)
                if self.opt.is_none() && self.bytes[span.start] == 0 =>
            {
                let [rcode_high, version, ..] = span.ttl.to_be_bytes();
                let (udp_size, flags) = (span.class.0, span.ttl as u16);
                let options = &self.bytes[span.data];
                self.opt = Some(Opt { udp_size, rcode_high, version, flags, options });
            }
            (RecordType::OPT, Section::Answer | Section::Authority)
                if span.start == self.records_at =>
            {
                return Err(Malformed::EchoedOpt);
            }
            (RecordType::OPT, _) => return Err(Malformed::Opt),
            (RecordType::TSIG, Section::Additional) => self.tsig_at = Some(span.start),
            (RecordType::TSIG, _) => return Err(Malformed::Tsig),
            (kind, _) => rdata::expand(self.bytes, kind, span.class, span.data, |_| {})?,
        }
        Ok(())
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn rcode(&self) -> Rcode {
        let high = self.opt.map_or(0, |opt| u16::from(opt.rcode_high));
        Rcode(high << 4 | self.header.flags.rcode().0)
    }

    /// Name, type and class as they were sent; empty without a question. No pointer can occur
    /// here, because there is no earlier name to point to.
    pub fn question_bytes(&self) -> &'a [u8] {
        &self.bytes[HEADER_LEN..self.records_at]
    }

    pub fn question(&self) -> Option<Question> {
        Question::from_wire(self.question_bytes())
    }

    pub fn option(&self, code: OptionCode) -> Option<&'a [u8]> {
        self.opt?.option(code)
    }

    /// The code of each extended error (RFC 8914).
    pub fn extended_errors(&self) -> impl Iterator<Item = u16> + use<'a> {
        let options = self.opt.into_iter().flat_map(|opt| opt.options());
        options
            .filter(|(code, _)| *code == OptionCode::EXTENDED_ERROR)
            .filter_map(|(_, data)| u16_at(data, 0))
    }

    /// How long the server lets a connection idle (RFC 7828).
    pub fn tcp_keepalive(&self) -> Option<Duration> {
        let tenths = u16_at(self.option(OptionCode::TCP_KEEPALIVE)?, 0)?;
        Some(Duration::from_millis(100) * tenths.into())
    }

    pub fn is_signed(&self) -> bool {
        self.tsig_at.is_some()
    }

    /// All records but OPT and TSIG, which describe the message and not the name.
    pub fn records(&self) -> impl Iterator<Item = (Section, Record)> + use<'a> {
        let (bytes, mut at) = (self.bytes, self.records_at);
        self.header.sections().filter_map(move |section| {
            let span = Span::read(bytes, at).ok()?;
            at = span.data.end;
            match span.kind {
                RecordType::OPT | RecordType::TSIG => None,
                _ => Some((section, span.to_record(bytes).ok()?)),
            }
        })
    }

    /// The bytes that a signature covers, and the TSIG record behind them.
    pub(super) fn signature(&self) -> Option<(&'a [u8], Record)> {
        let at = self.tsig_at?;
        let record = Span::read(self.bytes, at).ok()?.to_record(self.bytes).ok()?;
        Some((&self.bytes[..at], record))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::{address_records, question, reply, seeded};

    #[test]
    fn every_cut_of_a_reply_is_malformed() {
        let bytes =
            reply(&question("a.test/A"), Rcode::NOERROR, &address_records("a.test", 3), &[]);
        assert!(Message::parse(&bytes).is_ok());
        for len in 0..bytes.len() {
            assert!(Message::parse(&bytes[..len]).is_err(), "{len}");
        }
    }

    #[test]
    fn an_address_of_the_wrong_length_is_malformed() {
        let record = Record::new(Name::literal("a.test"), RecordType::A, 60, [1, 2, 3]);
        let bytes = reply(&question("a.test/A"), Rcode::NOERROR, &[record], &[]);
        assert_eq!(Message::parse(&bytes).unwrap_err(), Malformed::Data);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_reply_is_refused_or_yields_all_its_records(
            damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
        ) {
            let soa = Record::local_soa(&Name::literal("test"), 60);
            let records = address_records("a.test", 3);
            let mut bytes = reply(&question("a.test/A"), Rcode::NOERROR, &records, &[soa]);
            for (at, byte) in damage {
                *at.get_mut(&mut bytes) = byte;
            }
            if let Ok(message) = Message::parse(&bytes) {
                let meta = usize::from(message.opt.is_some()) + usize::from(message.tsig_at.is_some());
                prop_assert_eq!(message.records().count() + meta, message.header.sections().count());
            }
        }
    }
}
