//! What one address makes of one question, from all the forms in which it was asked.

use std::net::IpAddr;

use crate::{
    explain::evidence::{Ending, Evidence, Exchange, Form, Request},
    wire::{Flags, Name, Question, Rcode, RecordType},
};

/// Of two that have kept a zone from answering, the later tells more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    /// It was not asked, or nothing works over its IP version.
    Unknown,
    Silent,
    /// It offers recursion, and not the zone.
    Resolver,
    Lame,
    Fails,
    /// It answers other questions.
    DropsQuestion,
    /// It gives an error, and answers the same name with type A.
    RejectsType,
    DropsEdns,
    RejectsEdns,
    /// No transport brings the answer.
    TooLarge,
    OnlyInFragments,
    OnlyByTcp,
    Answers,
}

fn of_unusable(exchange: &Exchange) -> Health {
    match exchange.whole() {
        Some(reply) if reply.rcode.is_about_the_name() && reply.flags.has(Flags::RA) => {
            Health::Resolver
        }
        Some(reply) if reply.rcode.is_about_the_name() => Health::Lame,
        Some(reply) if [Rcode::REFUSED, Rcode::NOTAUTH].contains(&reply.rcode) => Health::Lame,
        _ => Health::Fails,
    }
}

/// The queries to one address about one question.
struct Tries<'a> {
    evidence: &'a Evidence,
    zone: &'a Name,
    request: Request,
}

impl Tries<'_> {
    fn by(&self, form: Form) -> Option<&Exchange> {
        self.evidence.find(&self.request.by(form))
    }

    fn is_usable(&self, form: Form) -> bool {
        self.by(form).is_some_and(|exchange| exchange.usable(self.zone).is_some())
    }

    fn is_truncated(&self, form: Form) -> bool {
        self.by(form).is_some_and(Exchange::is_truncated)
    }

    fn is_unanswered(&self, form: Form) -> bool {
        self.by(form).is_some_and(Exchange::is_unanswered)
    }

    fn after_truncation(&self) -> Health {
        match self.by(Form::Tcp) {
            _ if self.is_usable(Form::Tcp) => Health::Answers,
            Some(over_tcp) if over_tcp.reply().is_some() => of_unusable(over_tcp),
            _ if !self.is_unanswered(Form::Tcp) => Health::Unknown,
            _ if self.is_usable(Form::LargeBuffer) => Health::OnlyInFragments,
            _ => Health::TooLarge,
        }
    }

    fn works_without_edns(&self) -> bool {
        self.is_usable(Form::NoEdns) || self.is_truncated(Form::NoEdns)
    }

    fn after_silence(&self) -> Health {
        let address = self.request.server.ip();
        let others = self.evidence.exchanges.iter().filter(|other| {
            other.request.server == self.request.server
                && other.request.question.name.is_within(self.zone)
        });
        let mut replies = others.filter(|other| {
            other.whole().is_some() && other.request.question.kind != RecordType::DS
        });
        match () {
            () if self.is_truncated(Form::SmallBuffer) && self.is_usable(Form::Tcp) => {
                Health::OnlyByTcp
            }
            () if self.is_truncated(Form::SmallBuffer) => Health::TooLarge,
            // A reply that fits in 512 bytes would have come before, had it not been lost by chance.
            () if self.is_usable(Form::SmallBuffer) => Health::Answers,
            () if self.works_without_edns() && self.is_unanswered(Form::SmallBuffer) => {
                Health::DropsEdns
            }
            () if self.works_without_edns() => Health::Unknown,
            () if self.is_usable(Form::Tcp) => Health::OnlyByTcp,
            () if self
                .by(Form::NoEdns)
                .is_some_and(|plain| matches!(plain.ending, Ending::Open)) =>
            {
                Health::Unknown
            }
            () if let Some(error) =
                self.by(Form::NoEdns).filter(|plain| plain.reply().is_some()) =>
            {
                self.after_error(error)
            }
            () if replies.clone().any(|other| other.usable(self.zone).is_some()) => {
                Health::DropsQuestion
            }
            () if let Some(other) = replies.next() => of_unusable(other),
            () if self.evidence.has_heard_the_like_of(address) => Health::Silent,
            () => Health::Unknown,
        }
    }

    fn after_error(&self, error: &Exchange) -> Health {
        let address = self.request.about(&self.request.question.name, RecordType::A);
        match () {
            () if self.works_without_edns() => Health::RejectsEdns,
            () if self.evidence.usable(self.zone, &address).is_some() => Health::RejectsType,
            // With a second fault, the query without EDNS is the one that shows it.
            () if error.rcode() == Some(Rcode::FORMERR) && self.is_unanswered(Form::NoEdns) => {
                Health::DropsQuestion
            }
            () => of_unusable(error),
        }
    }
}

pub fn health(evidence: &Evidence, zone: &Name, address: IpAddr, question: &Question) -> Health {
    let tries = Tries { evidence, zone, request: Request::iterative(address, question) };
    let Some(first) = tries.by(Form::Edns) else { return Health::Unknown };
    match first.ending {
        Ending::Open => Health::Unknown,
        _ if tries.is_usable(Form::Edns) => Health::Answers,
        _ if first.is_truncated() => tries.after_truncation(),
        Ending::Reply(_) | Ending::Damaged => tries.after_error(first),
        _ => tries.after_silence(),
    }
}
