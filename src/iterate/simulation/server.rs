//! An authoritative server, and the ways in which it can be broken or hostile.

use crate::{
    lookup::Failure,
    wire::{Flags, Name, Question, Rcode, Record, RecordType, Sections},
    worlds::Zone,
};

/// What a server does wrong.
#[derive(Clone, Debug)]
pub enum Quirk {
    Silent,
    Says(Rcode),
    /// An upward referral.
    Lame,
    /// RA in place of AA, and another address than the zone's.
    Caches,
    /// This code for a name that has no records of its own.
    EmptyNames(Rcode),
    Strips(RecordType),
    AltersAddresses,
    /// So many signatures that fail come before each good one.
    BadSignatures(u8),
    /// So many keys with the same tag come before the real one.
    CollidingKeys(u8),
    /// Each reply has these in its answer and additional sections too.
    Adds(Vec<Record>),
    /// The first question gets these sections.
    Forges(Question, Sections),
    /// Each question gets a referral to so many servers without glue, below this name.
    RefersTo(u8, Name),
    /// Each question gets a referral one label further down, to this same server.
    RefersDown,
}

/// The zones at one address.
#[derive(Default)]
pub struct Server {
    pub zones: Vec<Name>,
    pub quirks: Vec<Quirk>,
}

impl Server {
    /// `own` is its address, and `asked_as` the zone that the resolver has in mind.
    pub fn answer(
        &self,
        zones: &[Zone],
        question: &Question,
        own: &Record,
        asked_as: &Name,
    ) -> Result<Sections, Failure> {
        let holds =
            |zone: &&Zone| self.zones.contains(&zone.name) && question.name.is_within(&zone.name);
        let is_wrong_side =
            |zone: &Zone| question.kind == RecordType::DS && zone.name == question.name;
        let zone = zones
            .iter()
            .filter(holds)
            .max_by_key(|zone| (!is_wrong_side(zone), zone.name.label_count()));
        let zone = zone.ok_or(Failure::Upstream(Rcode::REFUSED, None))?;
        let mut reply = zone.answer(question);
        let ns =
            |owner: Name, target: &Name| Record::new(owner, RecordType::NS, 300, target.wire());
        let below = question.name.ancestor(asked_as.label_count() + 1);
        for quirk in &self.quirks {
            match quirk {
                Quirk::Silent => return Err(Failure::Timeout),
                Quirk::Says(rcode) => return Err(Failure::Upstream(*rcode, None)),
                Quirk::Lame => {
                    reply = Sections {
                        flags: Flags::AA,
                        authority: vec![ns(Name::root(), &zone.name)],
                        ..Sections::default()
                    }
                }
                Quirk::EmptyNames(rcode)
                    if reply.answer.is_empty()
                        && reply.flags == Flags::AA
                        && zone.records.iter().all(|record| record.owner != question.name) =>
                {
                    reply.rcode = Some(*rcode)
                        .filter(|rcode| rcode.is_about_the_name())
                        .ok_or(Failure::Upstream(*rcode, None))?;
                }
                Quirk::Strips(kind) => [&mut reply.answer, &mut reply.authority]
                    .into_iter()
                    .for_each(|section| section.retain(|record| record.kind != *kind)),
                Quirk::Caches | Quirk::AltersAddresses => {
                    reply.flags =
                        if matches!(quirk, Quirk::Caches) { Flags::RA } else { reply.flags };
                    reply
                        .answer
                        .iter_mut()
                        .filter(|record| record.kind == RecordType::A)
                        .for_each(|record| record.data = vec![6; 4]);
                }
                Quirk::BadSignatures(count) => {
                    precede(&mut reply.answer, RecordType::RRSIG, *count, |data, number| {
                        *data.last_mut().unwrap() ^= number
                    })
                }
                Quirk::CollidingKeys(count) => {
                    precede(&mut reply.answer, RecordType::DNSKEY, *count, |data, number| {
                        data.swap(4, 4 + 2 * usize::from(number))
                    })
                }
                Quirk::Adds(records) => [&mut reply.answer, &mut reply.additional]
                    .into_iter()
                    .for_each(|section| section.extend(records.clone())),
                Quirk::Forges(asked, forged) if asked == question => reply = forged.clone(),
                Quirk::RefersTo(count, victim) => {
                    let host = |number| {
                        victim
                            .child(
                                &format!(
                                    "{number}-{}",
                                    below.labels().next().unwrap().escape_ascii()
                                )
                                .chars()
                                .take(60)
                                .collect::<String>(),
                            )
                            .unwrap()
                    };
                    reply = Sections {
                        authority: (0..*count)
                            .map(|number| ns(below.clone(), &host(number)))
                            .collect(),
                        ..Sections::default()
                    };
                }
                Quirk::RefersDown => {
                    let additional = vec![Record { owner: below.clone(), ..own.clone() }];
                    reply = Sections {
                        authority: vec![ns(below.clone(), &below)],
                        additional,
                        ..Sections::default()
                    };
                }
                Quirk::EmptyNames(_) | Quirk::Forges(..) => {}
            }
        }
        Ok(reply)
    }
}

fn precede(records: &mut Vec<Record>, kind: RecordType, count: u8, alter: fn(&mut Vec<u8>, u8)) {
    let Some(genuine) = records.iter().find(|record| record.kind == kind).cloned() else { return };
    for number in 1..=count {
        alter(&mut records.insert_mut(0, genuine.clone()).data, number);
    }
}
