//! An answer kept as wire bytes, ready to be copied out to any client.

use super::{
    Draft, Ending, Flags, HEADER_LEN, MAX_MESSAGE_LEN, Message, Question, Rcode, Section, Writer,
    message::u32_at, writer::OPT_LEN,
};

/// Longer TTLs are cut to a day, so that a bad record does not outstay its correction.
const MAX_TTL: u32 = 86_400;
/// RFC 2308 section 5 finds one to three hours to work well.
const MAX_NEGATIVE_TTL: u32 = 3_600;

/// The TTLs to hand out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttls {
    /// Each record's own, less this many seconds.
    Aged(u32),
    Fixed(u32),
}

impl Ttls {
    fn apply(self, ttl: u32) -> u32 {
        match self {
            Self::Aged(age) => ttl.saturating_sub(age),
            Self::Fixed(ttl) => ttl,
        }
    }
}

/// A place where the message may end. Pointers go backward, so any such prefix is valid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    len: u16,
    pub records: [u16; 3],
}

#[derive(Debug)]
pub struct Answer {
    /// The message without OPT, then the offset of each TTL: one allocation for both.
    bytes: Box<[u8]>,
    /// Everything; without the additional section; and only what a client needs.
    cuts: [Cut; 3],
    rcode: Rcode,
    authentic: bool,
    has_data: bool,
    lifetime: u32,
}

impl Answer {
    /// `None` if the records that a client needs do not fit in one message.
    pub fn pack(question: &Question, draft: &Draft) -> Option<Self> {
        let has_data = draft.ending == Ending::Data;
        let max_ttl = if has_data { MAX_TTL } else { MAX_NEGATIVE_TTL };
        let mut writer = Writer::new(0, Flags::QR, Some(question));
        let mut ttls = Vec::new();
        let mut records = [0; 3];
        let mut cuts = [None; 4];
        let parts = [
            (Section::Answer, &draft.answer),
            (Section::Authority, &draft.proof),
            (Section::Authority, &draft.name_servers),
            (Section::Additional, &draft.additional),
        ];
        for ((section, part), cut) in parts.into_iter().zip(&mut cuts) {
            // RFC 2181 section 5.2: the records of a set share its lowest TTL.
            for set in part.chunk_by(|a, b| a.kind == b.kind && a.owner == b.owner) {
                let ttl = set.iter().fold(max_ttl, |ttl, record| ttl.min(record.ttl));
                ttls.extend(set.iter().map(|record| (writer.record(section, record), ttl)));
            }
            if writer.len() > MAX_MESSAGE_LEN - OPT_LEN {
                break;
            }
            records[section as usize] += part.len() as u16;
            *cut = Some(Cut { len: writer.len() as u16, records });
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
        let is_cacheable = draft.rcode != Rcode::YXDOMAIN && (has_data || draft.soa().is_some());
        let needed_ttls = ttls.iter().filter(|&&(at, _)| is_cacheable && at < needed.len.into());
        Some(Self {
            bytes: bytes.as_slice().into(),
            cuts: [whole, with_authority, needed],
            rcode: draft.rcode,
            authentic: draft.authentic,
            has_data,
            lifetime: needed_ttls.map(|&(_, ttl)| ttl).min().unwrap_or(0),
        })
    }

    /// The records again, to build another answer from.
    pub fn unpack(&self, ttls: Ttls) -> Draft {
        let ending = if self.has_data { Ending::Data } else { Ending::Negative };
        let mut draft =
            Draft { rcode: self.rcode, authentic: self.authentic, ending, ..Draft::default() };
        let proofs = usize::from(self.cuts[2].records[Section::Authority as usize]);
        let records = Message::parse(self.message()).map(|message| message.records());
        for (section, mut record) in records.into_iter().flatten() {
            record.ttl = ttls.apply(record.ttl);
            match section {
                Section::Answer => draft.answer.push(record),
                Section::Authority if draft.proof.len() < proofs => draft.proof.push(record),
                Section::Authority => draft.name_servers.push(record),
                Section::Additional => draft.additional.push(record),
            }
        }
        draft
    }

    fn message(&self) -> &[u8] {
        &self.bytes[..self.cuts[0].len.into()]
    }

    pub fn rcode(&self) -> Rcode {
        self.rcode
    }

    pub fn is_authentic(&self) -> bool {
        self.authentic
    }

    /// Seconds for which this may be cached.
    pub fn lifetime(&self) -> u32 {
        self.lifetime
    }

    pub fn heap_size(&self) -> usize {
        self.bytes.len()
    }

    /// The smallest UDP size at which a server need not truncate this answer.
    pub fn needed_size(&self) -> u16 {
        self.cuts[2].len + OPT_LEN as u16
    }

    /// The fullest form that fits in `room` bytes.
    pub(super) fn cut_for(&self, room: usize) -> Option<Cut> {
        self.cuts.into_iter().find(|cut| usize::from(cut.len) <= room)
    }

    /// Appends the records to `out`, which holds a header and this answer's question.
    pub(super) fn append_records(&self, cut: Cut, ttls: Ttls, out: &mut Vec<u8>) {
        debug_assert!(out.len() > HEADER_LEN);
        out.extend_from_slice(self.bytes.get(out.len()..cut.len.into()).unwrap_or_default());
        let (offsets, _) = self.bytes[self.message().len()..].as_chunks();
        for at in offsets.iter().map(|&offset| usize::from(u16::from_be_bytes(offset))) {
            let Some(ttl) = u32_at(out, at) else { break };
            out[at..at + 4].copy_from_slice(&ttls.apply(ttl).to_be_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{
        Name, Record,
        testing::{address_records, data_draft, question},
    };

    #[test]
    fn a_set_shares_its_lowest_ttl_and_lives_that_long() {
        let mut records = address_records("a.test", 3);
        records[1].ttl = 7;
        let answer = Answer::pack(&question("a.test/A"), &data_draft(records)).unwrap();
        assert_eq!(answer.lifetime(), 7);
        let ttls: Vec<_> = answer.unpack(Ttls::Aged(2)).answer.iter().map(|r| r.ttl).collect();
        assert_eq!(ttls, [5, 5, 5]);
    }

    #[test]
    fn a_negative_answer_is_cacheable_only_with_an_soa() {
        let lifetime = |proof| {
            let draft = Draft { rcode: Rcode::NXDOMAIN, proof, ..Draft::default() };
            Answer::pack(&question("a.test/A"), &draft).unwrap().lifetime()
        };
        assert_eq!(lifetime(vec![]), 0);
        assert_eq!(lifetime(vec![Record::local_soa(&Name::literal("test"), 90)]), 90);
        assert_eq!(lifetime(vec![Record::local_soa(&Name::literal("test"), 1 << 20)]), 3600);
    }

    #[test]
    fn records_beyond_one_message_are_refused_unless_optional() {
        let (question, many) = (question("a.test/A"), address_records("a.test", 5000));
        assert!(Answer::pack(&question, &data_draft(many.clone())).is_none());

        let few = data_draft(address_records("a.test", 1));
        let answer = Answer::pack(&question, &Draft { additional: many, ..few.clone() }).unwrap();
        assert_eq!(answer.unpack(Ttls::Aged(0)), few);
    }
}
