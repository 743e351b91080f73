//! A server's reply to a query, as bytes.

use std::net::IpAddr;

use super::{
    quirk::{self, Quirk, Reaction},
    zone::Zone,
};
use crate::wire::{
    CLASSIC_UDP_SIZE, Edns, Flags, HEADER_LEN, Message, Name, Question, Rcode, RecordType, Section,
    Sections, Writer,
};

/// What a query has come by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    Udp,
    Tcp,
}

/// A name server.
#[derive(Clone, Debug)]
pub struct Server {
    pub addresses: [IpAddr; 2],
    pub zones: Vec<Name>,
    /// Each holds for the names within its zone.
    pub quirks: Vec<(Name, Quirk)>,
    pub max_udp_size: u16,
}

/// A query, as a server reads it.
pub struct Received<'a> {
    pub message: Message<'a>,
    pub question: Question,
    pub via: Via,
}

impl<'a> Received<'a> {
    pub fn read(bytes: &'a [u8], via: Via) -> Option<Self> {
        let message = Message::parse(bytes).ok()?;
        Some(Self { question: message.question()?, message, via })
    }

    pub fn wants_recursion(&self) -> bool {
        self.message.header.flags.has(Flags::RD)
    }

    fn write(&self, reply: &Sections, edns_size: Option<u16>) -> Vec<u8> {
        let header = self.message.header;
        let flags = Flags::QR
            | header.flags.only(Flags::RD | Flags::CD)
            | reply.flags
            | Flags::for_rcode(reply.rcode);
        let dnssec_ok = self.message.opt.is_some_and(|opt| opt.dnssec_ok());
        let mut writer = Writer::new(header.id, flags, Some(&self.question));
        for (section, records) in [
            (Section::Answer, &reply.answer),
            (Section::Authority, &reply.authority),
            (Section::Additional, &reply.additional),
        ] {
            for record in records {
                let is_for_validators = record.is_dnssec_proof()
                    || (section, record.kind) == (Section::Authority, RecordType::DS);
                if dnssec_ok || !is_for_validators {
                    writer.record(section, record);
                }
            }
        }
        if let Some(size) = edns_size.filter(|_| self.message.opt.is_some()) {
            Edns::new(size).with_dnssec(dnssec_ok).write(&mut writer, reply.rcode, 0);
        }
        let (mut bytes, question) = (writer.finish(), self.message.question_bytes());
        bytes[HEADER_LEN..][..question.len()].copy_from_slice(question);
        bytes
    }

    /// Truncated if need be.
    pub fn reply(&self, reply: &Sections, max_udp_size: u16) -> Vec<u8> {
        let limit =
            self.message.opt.map_or(0, |opt| opt.udp_size).clamp(CLASSIC_UDP_SIZE, max_udp_size);
        match self.write(reply, Some(max_udp_size)) {
            whole if self.via == Via::Tcp || whole.len() <= limit.into() => whole,
            _ => {
                let truncated = Sections {
                    flags: reply.flags | Flags::TC,
                    rcode: reply.rcode,
                    ..Sections::default()
                };
                self.write(&truncated, Some(max_udp_size))
            }
        }
    }

    pub fn react(&self, reaction: Reaction) -> Option<Vec<u8>> {
        let with = |rcode| Sections {
            rcode,
            flags: Flags::AA.when(rcode == Rcode::NXDOMAIN),
            ..Sections::default()
        };
        Some(match reaction {
            Reaction::Drops => return None,
            Reaction::Says(Rcode::FORMERR) => self.write(&with(Rcode::FORMERR), None),
            Reaction::Says(rcode) => self.reply(&with(rcode), 1232),
            Reaction::FormerrWithOpt => self.reply(&with(Rcode::FORMERR), 1232),
            Reaction::BareFormerr => Writer::new(
                self.message.header.id,
                Flags::QR | Flags::for_rcode(Rcode::FORMERR),
                None,
            )
            .finish(),
        })
    }
}

/// The deepest of `zones` that holds the answer. For DS, that is the parent if it is among them.
pub fn closest<'a>(zones: impl Iterator<Item = &'a Zone>, question: &Question) -> Option<&'a Zone> {
    let is_wrong_side = |zone: &Zone| question.kind == RecordType::DS && zone.name == question.name;
    let holding = zones.filter(|zone| question.name.is_within(&zone.name));
    holding.max_by_key(|zone| (!is_wrong_side(zone), zone.name.label_count()))
}

impl Server {
    /// Whether it says nothing at all, to a handshake either.
    pub fn is_dead(&self) -> bool {
        self.quirks.contains(&(Name::root(), Quirk::ToAll(Reaction::Drops)))
    }

    pub fn reply(&self, zones: &[Zone], query: &Received<'_>) -> Option<Vec<u8>> {
        let question = &query.question;
        let is_parents = |zone: &Name| question.kind == RecordType::DS && question.name == *zone;
        let own = self
            .quirks
            .iter()
            .filter(|(zone, _)| question.name.is_within(zone) && !is_parents(zone));
        let quirks: Vec<_> = own.map(|(_, quirk)| quirk).collect();
        let options = query.message.opt.map(|opt| opt.options().count());
        if let Some(reaction) = quirks.iter().find_map(|quirk| quirk.reaction(question, options)) {
            return query.react(reaction);
        }
        let Some(zone) =
            closest(zones.iter().filter(|zone| self.zones.contains(&zone.name)), question)
        else {
            return query.react(Reaction::Says(Rcode::REFUSED));
        };
        let mut reply = quirk::reply(&quirks, zone, question);
        if quirks.contains(&&Quirk::Recurses) {
            let said = if query.wants_recursion() { reply } else { quirk::upward_referral() };
            reply = Sections { flags: Flags::RA, ..said };
        }
        let mut bytes = query.reply(&reply, self.max_udp_size);
        if quirks.contains(&&Quirk::LosesLetterCase) {
            bytes[HEADER_LEN..][..question.name.wire().len()].make_ascii_uppercase();
        }
        if quirks.contains(&&Quirk::TrailingBytes) {
            bytes.extend([0; 4]);
        }
        Some(bytes)
    }
}
