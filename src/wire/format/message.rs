//! A checked view of a received message. Parsing allocates nothing.

use std::{ops::Range, time::Duration};

use super::{
    header::{u16_at, u32_at},
    name, rdata,
};
use crate::wire::{
    Class, HEADER_LEN, Header, Malformed, Name, OptionCode, Question, Rcode, Record, RecordType,
    Section,
};

/// Where one record lies in a message.
struct RecordSpan {
    start: usize,
    kind: RecordType,
    class: Class,
    ttl: u32,
    data: Range<usize>,
}

impl RecordSpan {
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

    /// Most owners are a pointer to the question's name, which is shared if it is given.
    fn to_record(&self, bytes: &[u8], question: Option<&Name>) -> Result<Record, Malformed> {
        let owner = match (question, &bytes[self.start..]) {
            (Some(name), [0xc0, at, ..]) if usize::from(*at) == HEADER_LEN => name.clone(),
            _ => Name::read(bytes, self.start)?,
        };
        let mut data = Vec::with_capacity(self.data.len());
        let (kind, class) = (self.kind, self.class);
        rdata::expand(bytes, kind, class, self.data.clone(), |piece| {
            data.extend_from_slice(piece)
        })?;
        Ok(Record { owner, kind, class, ttl: self.ttl, data })
    }
}

/// A received OPT record.
#[derive(Clone, Copy, Debug)]
pub struct Opt<'a> {
    pub udp_size: u16,
    rcode_high: u8,
    pub version: u8,
    pub flags: u16,
    options: &'a [u8],
}

impl<'a> Opt<'a> {
    pub const DNSSEC_OK: u16 = 0x8000;

    pub fn dnssec_ok(&self) -> bool {
        self.flags & Self::DNSSEC_OK != 0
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

/// A received message whose records have all been checked.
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
    pub fn parse_start(bytes: &'a [u8]) -> Result<(Self, Result<(), Malformed>), Malformed> {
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
            let span = RecordSpan::read(bytes, at)?;
            at = span.data.end;
            message.admit(section, span)
        });
        Ok((message, rest))
    }

    fn admit(&mut self, section: Section, span: RecordSpan) -> Result<(), Malformed> {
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

    /// Its bytes, with `seconds` less of each TTL. `None` if it is signed, which that would undo.
    pub fn aged(&self, seconds: u32) -> Option<Vec<u8>> {
        let (mut bytes, mut at) = (self.bytes.to_vec(), self.records_at);
        for section in self.header.sections() {
            let span = RecordSpan::read(self.bytes, at).ok()?;
            // A denial lasts for the lesser of its SOA's TTL and last field.
            let is_denial = (section, span.kind) == (Section::Authority, RecordType::SOA);
            let minimum = self.bytes[span.data.clone()].last_chunk().filter(|_| is_denial);
            let ttl =
                minimum.map_or(span.ttl, |minimum| span.ttl.min(u32::from_be_bytes(*minimum)));
            if span.kind != RecordType::OPT {
                // The TTL and the length come just before the data.
                bytes[span.data.start - 6..][..4]
                    .copy_from_slice(&ttl.saturating_sub(seconds).to_be_bytes());
            }
            at = span.data.end;
        }
        (!self.is_signed()).then_some(bytes)
    }

    /// How many follow its last record.
    pub fn trailing_bytes(&self) -> usize {
        let skip = |at, _| Some(RecordSpan::read(self.bytes, at).ok()?.data.end);
        self.header
            .sections()
            .try_fold(self.records_at, skip)
            .map_or(0, |end| self.bytes.len() - end)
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
        self.records_about(None)
    }

    /// The same, for less work if `likely` is the question's name.
    pub fn records_about(
        &self,
        likely: Option<&Name>,
    ) -> impl Iterator<Item = (Section, Record)> + use<'a> {
        let (bytes, mut at, asked) = (self.bytes, self.records_at, self.question_bytes());
        let is_asked =
            |name: &&Name| asked.split_last_chunk::<4>().is_some_and(|(own, _)| own == name.wire());
        let question = likely.filter(is_asked).cloned();
        self.header.sections().filter_map(move |section| {
            let span = RecordSpan::read(bytes, at).ok()?;
            at = span.data.end;
            match span.kind {
                RecordType::OPT | RecordType::TSIG => None,
                _ => Some((section, span.to_record(bytes, question.as_ref()).ok()?)),
            }
        })
    }

    /// The message as it was before its TSIG record was added.
    pub fn unsigned(&self) -> Vec<u8> {
        let mut header = self.header;
        header.records[Section::Additional as usize] -= u16::from(self.is_signed());
        let end = self.tsig_at.unwrap_or(self.bytes.len());
        [&header.to_bytes(), &self.bytes[HEADER_LEN..end]].concat()
    }

    /// The bytes that a signature covers, and the TSIG record behind them.
    pub fn signature(&self) -> Option<(&'a [u8], Record)> {
        let at = self.tsig_at?;
        let record = RecordSpan::read(self.bytes, at).ok()?.to_record(self.bytes, None).ok()?;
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
