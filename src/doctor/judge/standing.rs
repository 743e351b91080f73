//! What one name server has made of the controls.

use std::net::SocketAddr;

use crate::{
    doctor::controls::{delegation_signer, made_up, made_up_for_ipv6, made_up_web_site, root_soa},
    explain::{
        evidence::{Ending, Evidence, Exchange, Form, Manner},
        judge::{Clock, Consulted, Origin, Replay},
    },
    lookup::{Failure, ZoneFault},
    wire::{Flags, Question, Rcode, RecordType, Response},
};

/// What becomes of the root's signed records on one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signatures {
    Valid,
    Stripped,
    /// They do not lead to the trust anchors, or a part is missing.
    Bogus,
    Unknown,
}

impl Signatures {
    pub fn of(replay: &Replay<'_>, question: &Question, response: Option<&Response>) -> Self {
        let Some(response) = response else { return Self::Unknown };
        let is_signed = response
            .answer
            .iter()
            .chain(&response.proof)
            .any(|record| record.kind == RecordType::RRSIG);
        match replay.validate(question, response) {
            Ok(checked) if checked.authentic => Self::Valid,
            _ if !is_signed && *question == root_soa() && !response.answer.is_empty() => {
                Self::Stripped
            }
            Err(Failure::InZone(_, ZoneFault::Bogus(_))) => Self::Bogus,
            _ => Self::Unknown,
        }
    }
}

/// What one resolver has made of the controls.
pub struct Standing<'a> {
    pub evidence: &'a Evidence,
    pub clock: &'a Clock,
    pub soa: Consulted<'a>,
    /// The name that no cache can hold.
    pub new_name: Consulted<'a>,
    /// A made-up name for which it has given an address.
    pub rewritten: Option<Consulted<'a>>,
    pub signatures: Signatures,
}

impl<'a> Standing<'a> {
    pub fn of(evidence: &'a Evidence, server: SocketAddr, clock: &'a Clock) -> Self {
        let soa = Consulted::new(evidence, server, &root_soa(), Manner::Recursive);
        let rewritten = [made_up_web_site(evidence), made_up(evidence)]
            .map(|question| soa.on(&question, Manner::Recursive))
            .into_iter()
            .find(|made_up| !made_up.addresses().is_empty());
        let replay = Replay::new(evidence, Origin::Resolver(server), clock.unix_time);
        let copy = |question: Question| {
            Signatures::of(
                &replay,
                &question,
                soa.on(&question, Manner::CheckingDisabled).response.as_ref(),
            )
        };
        // A rewritten denial is bogus, and is named as what it is.
        let denial = Some(made_up(evidence)).filter(|_| rewritten.is_none());
        let mut copies = [root_soa(), delegation_signer()].into_iter().chain(denial).map(copy);
        let signatures =
            copies.find(|copy| *copy != Signatures::Valid).unwrap_or(Signatures::Valid);
        Self {
            evidence,
            clock,
            new_name: soa.on(&made_up(evidence), Manner::Recursive),
            soa,
            rewritten,
            signatures,
        }
    }

    pub fn server(&self) -> SocketAddr {
        self.soa.server
    }

    /// Some refuse questions about the root itself, and resolve all else.
    pub fn resolves(&self) -> bool {
        // It can deny a top-level domain from a cached proof, or from its own copy of the root.
        self.web_site().response.is_some() && !self.rejects_the_root() && !self.denies_all()
    }

    /// Whether it only says no, and shows no record that would prove it.
    pub fn denies_all(&self) -> bool {
        let mut replies = self.exchanges().filter_map(Exchange::whole);
        self.web_site().response.is_some()
            && replies.all(|reply| reply.answer.is_empty() && reply.authority.is_empty())
    }

    /// The queries for AAAA that it has left unanswered, if it answers those for A.
    pub fn dropped_for_ipv6(&self) -> Option<Vec<&'a Exchange>> {
        let by_udp = |asked: &Consulted<'a>| -> Vec<_> {
            asked.exchanges.iter().copied().filter(|one| one.request.form != Form::Tcp).collect()
        };
        let dropped = by_udp(&self.soa.on(&made_up_for_ipv6(self.evidence), Manner::Recursive));
        let is_prompt =
            by_udp(&self.new_name).iter().any(|one| one.reply().is_some() && one.lost == 0);
        let is_silent = dropped.iter().all(|one| matches!(one.ending, Ending::Silence));
        (is_prompt && is_silent && !dropped.is_empty()).then_some(dropped)
    }

    pub fn web_site(&self) -> Consulted<'a> {
        self.soa.on(&made_up_web_site(self.evidence), Manner::Recursive)
    }

    /// A log-in page gives its own address for every name, and knows nothing of the root.
    pub fn is_of_use(&self) -> bool {
        let has_soa = self
            .soa
            .response
            .as_ref()
            .is_some_and(|soa| soa.answer.iter().any(|record| record.kind == RecordType::SOA));
        self.resolves() && (has_soa || !self.rewrites_denials())
    }

    pub fn rejects_the_root(&self) -> bool {
        self.soa.rcode() == Some(Rcode::SERVFAIL)
            && self.soa.on(&root_soa(), Manner::CheckingDisabled).response.is_some()
    }

    pub fn validates(&self) -> bool {
        self.soa.said.and_then(Exchange::whole).is_some_and(|reply| reply.flags.has(Flags::AD))
    }

    pub fn rewrites_denials(&self) -> bool {
        self.rewritten.is_some()
    }

    pub fn is_sound(&self) -> bool {
        self.resolves() && !self.rewrites_denials() && self.signatures == Signatures::Valid
    }

    pub fn changes_answers(&self) -> bool {
        self.rewrites_denials()
            || [Signatures::Stripped, Signatures::Bogus].contains(&self.signatures)
    }

    pub fn is_behind_the_stub(&self) -> bool {
        !self.evidence.host.resolvers.contains(&self.server())
    }

    pub fn exchanges(&self) -> impl Iterator<Item = &'a Exchange> {
        let server = self.server();
        self.evidence
            .exchanges
            .iter()
            .filter(move |exchange| exchange.zone.is_none() && exchange.request.server == server)
    }
}

/// The evidence as it would be if no resolver had been asked by UDP.
pub fn by_tcp_alone(evidence: &Evidence) -> Evidence {
    let mut rest = evidence.clone();
    rest.by_request.retain(|request, id| request.form == Form::Tcp || evidence[*id].zone.is_some());
    rest
}
