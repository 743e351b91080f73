//! How a server's replies differ from what its zone holds.

use super::zone::{DAY, TTL, Zone};
use crate::wire::{Flags, Name, Question, Rcode, Record, RecordType, Sections};

/// What a server does with a query that it dislikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reaction {
    Drops,
    Says(Rcode),
    /// FORMERR, with neither the question nor OPT.
    BareFormerr,
    /// FORMERR, with both.
    FormerrWithOpt,
}

/// One thing that a server does wrong, for one zone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Quirk {
    ToAll(Reaction),
    ToEdns(Reaction),
    ToOptions(Reaction),
    /// To all but A and AAAA.
    ToOtherTypes(Reaction),
    /// To this name and all below it.
    ToName(Name, Reaction),
    RefersUp,
    /// It is a resolver, which answers only if it is asked to recurse.
    Recurses,
    AnswersAnyTypeWithA,
    AliasOnlyForA,
    NoAa,
    NoSoa,
    ParentsSoa,
    DeniesEmptyNonTerminals,
    LosesLetterCase,
    TrailingBytes,
    RepeatsRecords,
    ExpiredSignatures,
    /// With an alias, it gives the proofs for another name than the target.
    BotchesTargetsProof,
}

impl Quirk {
    /// `options` is how many the query has, and `None` without EDNS.
    pub fn reaction(&self, question: &Question, options: Option<usize>) -> Option<Reaction> {
        let (applies, reaction) = match self {
            Self::ToAll(reaction) => (true, reaction),
            Self::ToEdns(reaction) => (options.is_some(), reaction),
            Self::ToOptions(reaction) => (options > Some(0), reaction),
            Self::ToOtherTypes(reaction) => {
                (![RecordType::A, RecordType::AAAA].contains(&question.kind), reaction)
            }
            Self::ToName(name, reaction) => (question.name.is_within(name), reaction),
            _ => return None,
        };
        applies.then_some(*reaction)
    }

    /// Changes what the zone says, before the quirks that only change its form.
    fn answer(&self, zone: &Zone, question: &Question) -> Option<Sections> {
        match self {
            Self::RefersUp => Some(upward_referral()),
            Self::AnswersAnyTypeWithA if question.kind != RecordType::NS => {
                Some(zone.reply(&Question::new(question.name.clone(), RecordType::A)))
            }
            Self::AliasOnlyForA if question.kind != RecordType::A => {
                let is_alias = !zone.set(&question.name, RecordType::CNAME).is_empty();
                let authority = zone.set(&zone.name, RecordType::SOA);
                is_alias.then(|| Sections { flags: Flags::AA, authority, ..Sections::default() })
            }
            Self::ExpiredSignatures => {
                let validity = [30, 2].map(|days| zone.validity[0] - days * DAY);
                Some(Zone { validity, ..zone.clone() }.reply(question))
            }
            _ => None,
        }
    }

    fn alter(&self, zone: &Zone, question: &Question, reply: &mut Sections) {
        let is_soa = |record: &Record| record.kind == RecordType::SOA;
        match self {
            Self::NoAa => reply.flags = Flags::NONE,
            Self::NoSoa => reply.authority.retain(|record| !is_soa(record)),
            Self::ParentsSoa => {
                let parents = Record::local_soa(&zone.name.parent().unwrap(), TTL);
                reply
                    .authority
                    .iter_mut()
                    .filter(|record| is_soa(record))
                    .for_each(|soa| *soa = parents.clone());
            }
            Self::DeniesEmptyNonTerminals
                if zone.records.iter().any(|record| record.owner.is_below(&question.name))
                    && zone.records.iter().all(|record| record.owner != question.name) =>
            {
                reply.rcode = Rcode::NXDOMAIN
            }
            Self::BotchesTargetsProof
                if reply.answer.iter().any(|record| record.kind == RecordType::CNAME) =>
            {
                reply.authority.retain(|record| {
                    ![RecordType::NSEC, RecordType::NSEC3].contains(&record.set_kind())
                });
                reply.authority.extend(zone.answer(question).authority);
                let of_apex =
                    zone.answer(&Question::new(zone.name.clone(), RecordType::TXT)).authority;
                let is_new = |record: &Record| {
                    record.set_kind() != RecordType::SOA && !reply.authority.contains(record)
                };
                let of_apex: Vec<_> = of_apex.into_iter().filter(is_new).collect();
                reply.authority.extend(of_apex);
            }
            // Twice 2 kB of keys would need TCP, which is another fault.
            Self::RepeatsRecords if question.kind != RecordType::DNSKEY => {
                reply.answer.extend(reply.answer.clone())
            }
            _ => {}
        }
    }
}

pub fn upward_referral() -> Sections {
    let ns =
        Record::new(Name::root(), RecordType::NS, TTL, Name::literal("ns1.root-servers").wire());
    Sections { authority: vec![ns], ..Sections::default() }
}

/// What a server with these quirks replies.
pub fn reply(quirks: &[&Quirk], zone: &Zone, question: &Question) -> Sections {
    let odd = quirks.iter().find_map(|quirk| quirk.answer(zone, question));
    let mut reply = odd.unwrap_or_else(|| zone.reply(question));
    quirks.iter().for_each(|quirk| quirk.alter(zone, question, &mut reply));
    reply
}
