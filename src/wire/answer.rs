//! An answer kept as wire bytes, ready to be copied out to any client.

use super::{
    ChainEnd, Filtering, Flags, HEADER_LEN, MAX_MESSAGE_LEN, Message, Name, Question, Rcode,
    Record, RecordType, Response, Section, Writer,
    format::{header::u32_at, writer::OPT_LEN},
};

/// RFC 2308 section 5 finds one to three hours to work well.
const MAX_NEGATIVE_TTL: u32 = 3_600;

/// The TTLs to hand out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TtlAdjustment {
    /// Each record's own, less this many seconds.
    Aged(u32),
    /// This one for all, `age` seconds after they came.
    Stale { age: u32, ttl: u32 },
}

impl TtlAdjustment {
    fn apply(self, ttl: u32) -> u32 {
        match self {
            Self::Aged(age) => ttl.saturating_sub(age),
            Self::Stale { ttl, .. } => ttl,
        }
    }
}

/// By how many places the addresses of an answer are moved up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rotation(pub usize);

impl Rotation {
    pub const NONE: Self = Self(0);
}

/// The order in which replies list the addresses of a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressOrder {
    RoundRobin,
    AsReceived,
}

impl AddressOrder {
    /// `next_turn` is called only if there is something to rotate, since threads share its counter.
    pub fn rotation(self, answer: &PackedAnswer, next_turn: impl FnOnce() -> usize) -> Rotation {
        match self {
            Self::RoundRobin if answer.has_several_addresses() => Rotation(next_turn()),
            _ => Rotation::NONE,
        }
    }
}

/// The records of the answer's A or AAAA set.
#[derive(Clone, Copy, Debug, Default)]
struct AddressSet {
    first: u16,
    count: u16,
    data_len: u8,
}

impl AddressSet {
    fn find(question: &Question, answer: &[Record]) -> Option<Self> {
        let is_wanted =
            |record: &Record| record.kind == question.kind && record.address().is_some();
        let first = answer.iter().position(is_wanted)?;
        let count = answer[first..].iter().take_while(|record| is_wanted(record)).count();
        Some(Self {
            first: first as u16,
            count: count as u16,
            data_len: answer[first].data.len() as u8,
        })
    }
}

/// A place where the message may end. Pointers go backward, so any such prefix is valid.
#[derive(Clone, Copy, Debug)]
pub struct CutPoint {
    len: u16,
    pub records: [u16; 3],
    /// The lowest TTL up to here.
    lifetime: u32,
}

/// A response in wire form, as the cache keeps it.
#[derive(Debug)]
pub struct PackedAnswer {
    /// The message without OPT, then the offset of each TTL: one allocation for both.
    bytes: Box<[u8]>,
    /// Everything; without the additional section; and only what a client needs.
    cuts: [CutPoint; 3],
    rcode: Rcode,
    authentic: bool,
    signed_for: u32,
    authoritative: bool,
    has_data: bool,
    is_cacheable: bool,
    addresses: AddressSet,
    filtering: Option<Box<Filtering>>,
}

impl PackedAnswer {
    /// `None` if the records that a client needs do not fit in one message.
    pub fn pack(question: &Question, response: &Response, max_ttl: u32) -> Option<Self> {
        let has_data = response.ending == ChainEnd::Data;
        let max_ttl = if has_data { max_ttl } else { max_ttl.min(MAX_NEGATIVE_TTL) };
        let mut writer = Writer::new(0, Flags::QR, Some(question));
        let mut ttls = Vec::with_capacity(response.answer.len() + 4);
        let (mut records, mut lifetime) = ([0; 3], max_ttl);
        let mut cuts = [None; 4];
        let parts = [
            (Section::Answer, &response.answer),
            (Section::Authority, &response.proof),
            (Section::Authority, &response.name_servers),
            (Section::Additional, &response.additional),
        ];
        for ((section, part), cut) in parts.into_iter().zip(&mut cuts) {
            // RFC 2181 section 5.2: the records of a set share its lowest TTL.
            for set in part.chunk_by(|a, b| a.kind == b.kind && a.owner == b.owner) {
                let ttl = set.iter().fold(max_ttl, |ttl, record| ttl.min(record.ttl));
                lifetime = lifetime.min(ttl);
                ttls.extend(set.iter().map(|record| (writer.record(section, record), ttl)));
            }
            if writer.len() > MAX_MESSAGE_LEN - OPT_LEN {
                break;
            }
            records[section as usize] += part.len() as u16;
            *cut = Some(CutPoint { len: writer.len() as u16, records, lifetime });
        }
        let needed = cuts[1]?;
        let with_authority = cuts[2].unwrap_or(needed);
        let whole = cuts[3].unwrap_or(with_authority);

        let mut bytes = writer.finish();
        bytes.truncate(whole.len.into());
        for (at, count) in (6..).step_by(2).zip(whole.records) {
            bytes[at..at + 2].copy_from_slice(&count.to_be_bytes());
        }
        ttls.retain(|&(at, _)| at < bytes.len());
        for &(at, ttl) in &ttls {
            bytes[at..at + 4].copy_from_slice(&ttl.to_be_bytes());
            bytes.extend((at as u16).to_be_bytes());
        }
        // RFC 2308 section 5: without an SOA, nothing says how long a negative answer holds.
        // What is blocked here stays so until the lists change.
        let is_blocked = matches!(response.filtering.as_deref(), Some(Filtering::Blocked(_)));
        let is_cacheable = response.rcode != Rcode::YXDOMAIN
            && (has_data || is_blocked || response.soa().is_some());
        Some(Self {
            bytes: bytes.as_slice().into(),
            cuts: [whole, with_authority, needed],
            rcode: response.rcode,
            authentic: response.authentic,
            signed_for: response.signed_for,
            authoritative: response.authoritative,
            has_data,
            is_cacheable,
            addresses: AddressSet::find(question, &response.answer).unwrap_or_default(),
            filtering: response.filtering.clone(),
        })
    }

    /// The records again, to build another answer from.
    pub fn unpack(&self, ttls: TtlAdjustment) -> Response {
        let ending = if self.has_data { ChainEnd::Data } else { ChainEnd::Negative };
        let mut response = Response {
            rcode: self.rcode,
            authentic: self.authentic,
            signed_for: ttls.apply(self.signed_for),
            ending,
            filtering: self.filtering.clone(),
            ..Response::default()
        };
        let proofs = usize::from(self.cuts[2].records[Section::Authority as usize]);
        let records = Message::parse(self.message()).map(|message| message.records());
        let living = self.cut_for(MAX_MESSAGE_LEN, ttls).map_or([0; 3], |cut| cut.records);
        let count = living.into_iter().map(usize::from).sum();
        for (section, mut record) in records.into_iter().flatten().take(count) {
            record.ttl = ttls.apply(record.ttl);
            match section {
                Section::Answer => response.answer.push(record),
                Section::Authority if response.proof.len() < proofs => response.proof.push(record),
                Section::Authority => response.name_servers.push(record),
                Section::Additional => response.additional.push(record),
            }
        }
        response
    }

    fn message(&self) -> &[u8] {
        &self.bytes[..self.cuts[0].len.into()]
    }

    pub fn rcode(&self) -> Rcode {
        self.rcode
    }

    /// A TTL ends before the signatures do, so only a stale answer can outlast them.
    pub fn is_authentic(&self, ttls: TtlAdjustment) -> bool {
        match ttls {
            TtlAdjustment::Aged(_) => self.authentic,
            TtlAdjustment::Stale { age, ttl } => {
                self.authentic && age.saturating_add(ttl) < self.signed_for
            }
        }
    }

    pub fn filtering(&self) -> Option<&Filtering> {
        self.filtering.as_deref()
    }

    pub fn is_authoritative(&self) -> bool {
        self.authoritative
    }

    pub fn has_several_addresses(&self) -> bool {
        self.addresses.count > 1
    }

    /// Whether the question's name, or one that its aliases lead to, `matches`.
    pub fn involves(&self, matches: impl Fn(&Name) -> bool) -> bool {
        let Ok(message) = Message::parse(self.message()) else { return true };
        let answers = message.records().take_while(|(section, _)| *section == Section::Answer);
        let aliases = answers.filter(|(_, record)| record.kind == RecordType::CNAME);
        let targets = aliases.filter_map(|(_, record)| record.target());
        message
            .question()
            .map(|question| question.name)
            .into_iter()
            .chain(targets)
            .any(|name| matches(&name))
    }

    /// Seconds for which this may be cached.
    pub fn lifetime(&self) -> u32 {
        if self.is_cacheable { self.cuts[2].lifetime } else { 0 }
    }

    pub fn heap_size(&self) -> usize {
        self.bytes.len()
    }

    /// The smallest UDP size at which a server need not truncate this answer.
    pub fn needed_size(&self) -> u16 {
        self.cuts[2].len + OPT_LEN as u16
    }

    /// The fullest form that fits in `room` bytes, and has no optional record that has expired.
    pub fn cut_for(&self, room: usize, ttls: TtlAdjustment) -> Option<CutPoint> {
        let is_living =
            |cut: &CutPoint| matches!(ttls, TtlAdjustment::Aged(age) if age < cut.lifetime.max(1));
        let [optional @ .., needed] = self.cuts;
        let mut cuts = optional.into_iter().filter(is_living).chain([needed]);
        cuts.find(|cut| usize::from(cut.len) <= room)
    }

    /// Appends the records to `out`, which holds a header and this answer's question.
    pub fn append_records(
        &self,
        cut: CutPoint,
        ttls: TtlAdjustment,
        rotation: Rotation,
        out: &mut Vec<u8>,
    ) {
        const TTL_TO_DATA: usize = 6;
        debug_assert!(out.len() > HEADER_LEN);
        out.extend_from_slice(self.bytes.get(out.len()..cut.len.into()).unwrap_or_default());
        let (offsets, _) = self.bytes[self.message().len()..].as_chunks();
        let ttl_at = |offset: &[u8; 2]| usize::from(u16::from_be_bytes(*offset));
        for at in offsets.iter().map(ttl_at) {
            let Some(ttl) = u32_at(out, at) else { break };
            out[at..at + 4].copy_from_slice(&ttls.apply(ttl).to_be_bytes());
        }
        if rotation != Rotation::NONE && self.has_several_addresses() {
            // The records differ in their data alone, so only that moves.
            let AddressSet { first, count, data_len } = self.addresses;
            let set = &offsets[first.into()..][..count.into()];
            let data = |offset| {
                ttl_at(offset) + TTL_TO_DATA..ttl_at(offset) + TTL_TO_DATA + usize::from(data_len)
            };
            let (front, back) = set.split_at(rotation.0 % set.len());
            for (to, from) in set.iter().zip(back.iter().chain(front)) {
                out[data(to)].copy_from_slice(&self.bytes[data(from)]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::{MAX_TTL, address_records, alias, data_response, question};

    #[test]
    fn a_set_shares_its_lowest_ttl_and_lives_that_long() {
        let mut records = address_records("a.test", 3);
        records[1].ttl = 7;
        let answer =
            PackedAnswer::pack(&question("a.test/A"), &data_response(records), MAX_TTL).unwrap();
        assert_eq!(answer.lifetime(), 7);
        let ttls: Vec<_> =
            answer.unpack(TtlAdjustment::Aged(2)).answer.iter().map(|r| r.ttl).collect();
        assert_eq!(ttls, [5, 5, 5]);
    }

    #[test]
    fn a_negative_answer_is_cacheable_only_with_an_soa() {
        let lifetime = |proof| {
            let response = Response { rcode: Rcode::NXDOMAIN, proof, ..Response::default() };
            PackedAnswer::pack(&question("a.test/A"), &response, MAX_TTL).unwrap().lifetime()
        };
        assert_eq!(lifetime(vec![]), 0);
        assert_eq!(lifetime(vec![Record::local_soa(&Name::literal("test"), 90)]), 90);
        assert_eq!(lifetime(vec![Record::local_soa(&Name::literal("test"), 1 << 20)]), 3600);
    }

    #[test]
    fn records_beyond_one_message_are_refused_unless_optional() {
        let (question, many) = (question("a.test/A"), address_records("a.test", 5000));
        assert!(PackedAnswer::pack(&question, &data_response(many.clone()), MAX_TTL).is_none());

        let few = data_response(address_records("a.test", 1));
        let answer =
            PackedAnswer::pack(&question, &Response { additional: many, ..few.clone() }, MAX_TTL)
                .unwrap();
        assert_eq!(answer.unpack(TtlAdjustment::Aged(0)), few);
    }

    #[test]
    fn optional_records_go_when_their_own_ttl_is_over() {
        let response = Response {
            name_servers: vec![Record { ttl: 20, ..alias("test", RecordType::NS, "ns.test") }],
            additional: vec![Record { ttl: 1, ..address_records("ns.test", 1).remove(0) }],
            ..data_response(address_records("a.test", 1))
        };
        let answer = PackedAnswer::pack(&question("a.test/A"), &response, MAX_TTL).unwrap();
        let counts = |ttls| answer.cut_for(512, ttls).unwrap().records;
        let ages = [
            TtlAdjustment::Aged(0),
            TtlAdjustment::Aged(1),
            TtlAdjustment::Aged(20),
            TtlAdjustment::Stale { age: 0, ttl: 30 },
        ];
        assert_eq!(ages.map(counts), [[1, 1, 1], [1, 1, 0], [1, 0, 0], [1, 0, 0]]);
        assert_eq!(
            (answer.lifetime(), answer.unpack(TtlAdjustment::Aged(1)).additional),
            (300, vec![])
        );
    }
}
