//! A reply's records, before anything has been made of them.

use std::collections::BTreeSet;

use super::{Flags, Message, Question, Rcode, Record, RecordType, Section};

/// The header and the three sections of a reply.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sections {
    pub flags: Flags,
    pub rcode: Rcode,
    pub answer: Vec<Record>,
    pub authority: Vec<Record>,
    pub additional: Vec<Record>,
}

impl Sections {
    /// Keeps the question's class only. Without `dnssec`, signatures and proofs go too, unless
    /// they are what was asked for.
    pub fn read(question: &Question, dnssec: bool, reply: &Message<'_>) -> Self {
        let mut sections =
            Self { flags: reply.header.flags, rcode: reply.rcode(), ..Self::default() };
        for (section, record) in reply.records_about(Some(&question.name)) {
            let was_asked = section == Section::Answer
                && [record.kind, RecordType::ANY].contains(&question.kind);
            if record.class != question.class || record.is_dnssec_proof() && !dnssec && !was_asked {
                continue;
            }
            match section {
                Section::Answer => sections.answer.push(record),
                Section::Authority => sections.authority.push(record),
                Section::Additional => sections.additional.push(record),
            }
        }
        sections
    }

    pub fn has_authority(&self, kind: RecordType) -> bool {
        self.authority.iter().any(|record| record.kind == kind)
    }

    pub fn has_unsigned_answer(&self) -> bool {
        !self.answer.is_empty() && self.answer.iter().all(|record| record.kind != RecordType::RRSIG)
    }

    /// Whether it has no answer, and its server is in no position to say that there is none.
    pub fn lacks_recursion(&self) -> bool {
        let is_referral = self.rcode == Rcode::NOERROR && self.has_authority(RecordType::NS);
        let is_entitled = self.flags.has(Flags::AA) || self.flags.has(Flags::RA) && !is_referral;
        self.answer.is_empty() && !self.has_authority(RecordType::SOA) && !is_entitled
    }

    /// Whether two replies say the same, but for TTLs, order and the additional section.
    pub fn agrees_with(&self, other: &Self) -> bool {
        fn gist(reply: &Sections) -> impl PartialEq + use<> {
            let is_needed =
                |record: &&Record| reply.answer.is_empty() || record.set_kind() != RecordType::NS;
            let needed = reply.answer.iter().chain(reply.authority.iter().filter(is_needed));
            let records: BTreeSet<_> =
                needed.map(|r| (r.owner.clone(), r.kind.0, r.data.clone())).collect();
            (reply.rcode, reply.flags.has(Flags::AD), records)
        }
        gist(self) == gist(other)
    }
}
