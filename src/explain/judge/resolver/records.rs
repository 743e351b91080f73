//! Compares the resolver's answer with that of the zone's servers.

use std::{collections::BTreeSet, net::IpAddr};

use super::{
    Consulted,
    extended_errors::{is_about_filtering, own_words},
};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Manner, Request, Visit, Wanted},
        judge::{
            data::{LONGEST_VARYING_TTL, data, is_older, records_for},
            problem::{about, some_of},
        },
        types::{Fixer, Impact, Problem},
    },
    wire::{ExtendedError, Flags, Nat64Prefix, Question, Rcode, Record, RecordType, Response},
};

const USUAL_CDN_TTL: u32 = 60;
/// Of resolvers that have a least TTL.
const LONGEST_RAISED_TTL: u32 = 3600;

fn leads_nowhere(address: IpAddr) -> bool {
    address.to_canonical().is_unspecified() || address.to_canonical().is_loopback()
}

fn is_private(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => {
            v4.is_private() || v4.is_link_local() || matches!(v4.octets(), [100, 64..=127, ..])
        }
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    }
}

fn all_are(records: &[&Record], kind: fn(IpAddr) -> bool) -> bool {
    !records.is_empty() && records.iter().all(|record| record.address().is_some_and(kind))
}

/// Under a top-level domain that has real names, where those who rewrite denials do so.
fn made_up(evidence: &Evidence) -> Option<Question> {
    let name = evidence.question.name.ancestor(1).child(&evidence.made_up_label)?.child("www")?;
    Some(Question::new(name, RecordType::A))
}

/// What a filter says of itself, as a further sentence. dnsfit's own names the list and the line.
fn its_reason(resolver: &Consulted<'_>) -> String {
    let mut said = resolver
        .extended_errors()
        .filter(|error| is_about_filtering(error) && !error.text.is_empty());
    said.next().map_or(String::new(), |error| format!(" It says: \"{}\".", own_words(error)))
}

/// The two answers, where they differ.
struct Comparison<'a> {
    evidence: &'a Evidence,
    resolver: &'a Consulted<'a>,
    given: &'a Response,
    public: &'a Response,
    last: &'a Visit,
    /// Of the type that was asked for.
    theirs: Vec<&'a Record>,
    /// The same, from every server of the last zone.
    ours: Vec<&'a Record>,
}

impl<'a> Comparison<'a> {
    fn new(evidence: &'a Evidence, resolver: &'a Consulted<'a>) -> Option<Self> {
        let (given, public, last) =
            (resolver.response.as_ref()?, evidence.trail.answer()?, evidence.trail.visits.last()?);
        let replies = evidence.servers_of(last).into_iter().filter_map(|(_, address)| {
            evidence.usable(last.zone(), &Request::iterative(address, &last.question))?.whole()
        });
        let mut ours = records_for(&evidence.question, &public.answer);
        ours.extend(replies.flat_map(|reply| records_for(&evidence.question, &reply.answer)));
        let theirs = records_for(&evidence.question, &given.answer);
        Some(Self { evidence, resolver, given, public, last, theirs, ours })
            .filter(|_| evidence.question.kind != RecordType::RRSIG)
    }

    fn differs(&self) -> bool {
        match (self.theirs.is_empty(), self.ours.is_empty()) {
            // A resolver may restore the NXDOMAIN that compact denial hides (RFC 9824), or the reverse.
            (true, true) => {
                self.given.rcode != self.public.rcode
                    && !self.public.proof.iter().any(Record::is_dnssec_proof)
            }
            _ => data(&self.theirs).is_disjoint(&data(&self.ours)),
        }
    }

    fn for_soa(&self) -> Question {
        Question::new(self.last.zone().clone(), RecordType::SOA)
    }

    /// A zone with two providers has two.
    fn public_soas(&self) -> Vec<&'a Record> {
        let soa = self.for_soa();
        let direct = self
            .evidence
            .exchanges
            .iter()
            .filter(|exchange| exchange.zone.is_some() && exchange.request.question == soa);
        let answers = direct.filter_map(Exchange::whole).flat_map(|reply| &reply.answer);
        answers.filter(|record| record.kind == RecordType::SOA).collect()
    }

    fn is_unlike_all(&self, is_unlike: impl Fn(&Record, &Record) -> bool) -> bool {
        let ours = self.public_soas();
        self.their_soa().is_some_and(|theirs| {
            !ours.is_empty() && ours.iter().all(|ours| is_unlike(&theirs, ours))
        })
    }

    /// The zone's SOA as the resolver has it: with its denial, or when it is asked.
    fn their_soa(&self) -> Option<Record> {
        let asked = self.resolver.on(&self.for_soa(), Manner::Recursive).response;
        let asked = asked.into_iter().flat_map(|response| response.answer);
        self.given
            .soa()
            .cloned()
            .into_iter()
            .chain(asked)
            .find(|soa| soa.kind == RecordType::SOA && soa.owner == *self.last.zone())
    }

    fn has_another_primary(&self) -> bool {
        self.is_unlike_all(|theirs, ours| theirs.target() != ours.target())
    }

    fn has_an_older_serial(&self) -> bool {
        self.is_unlike_all(is_older)
    }

    /// An alias may be chosen by location too, and lead to another provider.
    fn ends_elsewhere(&self) -> bool {
        let question = &self.evidence.question;
        !self.given.answer.is_empty()
            && self.given.last_name(question) != self.public.last_name(question)
    }

    fn is_authoritative(&self) -> bool {
        self.resolver.said.and_then(Exchange::whole).is_some_and(|reply| reply.flags.has(Flags::AA))
    }

    fn what_it_gives(&self) -> String {
        match self.resolver.addresses() {
            addresses if !addresses.is_empty() => some_of(addresses),
            _ if self.given.rcode == Rcode::NXDOMAIN => "\"no such name\"".into(),
            _ if self.theirs.is_empty() => "no records".into(),
            _ => "other records".into(),
        }
    }

    fn problem(&self, code: ProblemCode, message: String, fix: &str) -> Problem {
        let public = self.last.reply.map(|id| &self.evidence[id]);
        self.resolver.problem(code, message, fix).with(Impact::Misleading).citing(public)
    }

    fn private_addresses_removed(&self) -> Option<Problem> {
        let is_removable = |address| is_private(address) || leads_nowhere(address);
        let (private, public): (Vec<_>, Vec<_>) = self
            .ours
            .iter()
            .copied()
            .partition(|record| record.address().is_some_and(is_removable));
        let addresses: BTreeSet<_> = private.iter().filter_map(|record| record.address()).collect();
        let message = format!(
            "The zone gives {}, a private address, and {} leaves that out. Resolvers do so against DNS rebinding.",
            some_of(&addresses),
            self.resolver.name()
        );
        let fix = "Exempt the domain from rebinding protection: private-domain in Unbound, rebind-domain-ok in dnsmasq, or the list in your router.";
        // dnsmasq drops the public addresses with them.
        let has_none = self.theirs.is_empty()
            && self.given.rcode == Rcode::NOERROR
            && self.given.soa().is_none();
        (!private.is_empty() && (data(&self.theirs) == data(&public) || has_none))
            .then(|| self.problem(ProblemCode::PrivateAddressRemoved, message, fix))
    }

    fn filtered(&self) -> Option<Problem> {
        // A denial that has come from the zone carries its SOA.
        let is_own_denial = self.theirs.is_empty()
            && !self.ends_elsewhere()
            && self.given.soa().is_none_or(|soa| soa.owner != *self.last.zone());
        let is_parents_denial = self.given.soa().is_some_and(|soa| {
            !self.is_authoritative() && self.evidence.delegations.contains_key(&soa.owner)
        });
        let is_filtered = all_are(&self.theirs, leads_nowhere)
            || is_own_denial && !is_parents_denial && !self.ours.is_empty();
        let message = format!(
            "{} filters this name: it gives {}, which is not what the zone has.{}",
            self.resolver.name(),
            self.what_it_gives(),
            its_reason(self.resolver)
        );
        (is_filtered || self.resolver.extended_errors().any(is_about_filtering))
            .then(|| self.problem(ProblemCode::NameFiltered, message, "Take the name, and any alias of it, off the resolver's block lists, or use another resolver."))
    }

    fn denial_rewritten(&self) -> Option<Problem> {
        let control = self.resolver.on(&made_up(self.evidence)?, Manner::Recursive);
        let message = format!(
            "The name does not exist, so check its spelling. {} gives {} all the same, as it did for a random name that dnsfit tried.",
            self.resolver.name(),
            self.what_it_gives()
        );
        let is_public_tld = self.evidence.trail.visits.len() > 1;
        let problem = self.problem(
            ProblemCode::NxdomainRewritten,
            message,
            "Turn off its \"search help\" for missing names, or use another resolver.",
        );
        (self.public.rcode == Rcode::NXDOMAIN && is_public_tld && !control.addresses().is_empty())
            .then(|| problem.citing(control.said))
    }

    fn made_by_dns64(&self) -> Option<Problem> {
        let is_translated = self.evidence.question.kind == RecordType::AAAA
            && self.ours.is_empty()
            && self.public.rcode == Rcode::NOERROR;
        let for_a = Question::new(self.last.question.name.clone(), RecordType::A);
        let replies = self
            .evidence
            .exchanges
            .iter()
            .filter(|exchange| exchange.request.question == for_a)
            .filter_map(Exchange::whole);
        let embeds = |a: &Record| {
            self.theirs.iter().any(|aaaa| match (a.address(), aaaa.address()) {
                (Some(IpAddr::V4(v4)), Some(IpAddr::V6(v6))) => {
                    // Some resolvers put private addresses under the well-known prefix too.
                    v6.octets().ends_with(&v4.octets())
                        || Nat64Prefix::that_embeds(&[v4], v6).is_some()
                }
                _ => false,
            })
        };
        let message = format!(
            "The zone has no AAAA records, and {} makes them from the A records (DNS64).",
            self.resolver.name()
        );
        (is_translated && replies.flat_map(|reply| &reply.answer).any(embeds))
            .then(|| self.problem(ProblemCode::Dns64, message, "Nothing.").with(Impact::Remark))
    }

    fn split_horizon(&self) -> Option<Problem> {
        let is_inside = all_are(&self.theirs, is_private) && !all_are(&self.ours, is_private);
        let is_private_tld = self.last.zone().is_root() && self.public.rcode == Rcode::NXDOMAIN;
        let public = if self.public.rcode == Rcode::NXDOMAIN {
            "does not have the name"
        } else {
            "says otherwise"
        };
        let message = format!(
            "{} answers from private data (split horizon): it gives {}, and the public DNS {public}.",
            self.resolver.name(),
            self.what_it_gives()
        );
        let fix = "Nothing, if that is meant. Otherwise correct the private zone or record in that resolver.";
        (is_inside || is_private_tld || self.is_authoritative() || self.has_another_primary())
            .then(|| self.problem(ProblemCode::SplitHorizon, message, fix))
    }

    /// What is left is a copy from another time, or one that was made for another place.
    fn old_or_by_location(&self) -> Problem {
        let (name, left) = (self.resolver.name(), self.given.lowest_ttl().unwrap_or(0));
        let [their_ttl, our_ttl] = match self.ends_elsewhere() {
            true => [self.given, self.public]
                .map(|response| response.answer.iter().map(|record| record.ttl).min()),
            false => [&self.theirs, &self.ours]
                .map(|records| records.iter().map(|record| record.ttl).max()),
        };
        let is_stale = self.resolver.extended_errors().any(|error| {
            [ExtendedError::STALE_ANSWER, ExtendedError::STALE_NXDOMAIN].contains(&error.code)
        });
        let is_old = match (their_ttl, our_ttl) {
            // A CDN's serial may follow the clock, and a resolver may raise its TTL.
            (Some(theirs), Some(..=USUAL_CDN_TTL)) => theirs > LONGEST_RAISED_TTL,
            (Some(theirs), Some(ours)) => {
                theirs > ours.max(LONGEST_VARYING_TTL)
                    || ours > LONGEST_VARYING_TTL && theirs < ours
                    || self.has_an_older_serial()
            }
            // Whether a name has records does not depend on who asks.
            _ => true,
        };
        if is_old || is_stale {
            let message = format!(
                "{name} gives {}, and the zone's servers do not. This is probably an old cached answer, which expires in {}.",
                self.what_it_gives(),
                about(left.into())
            );
            return self.problem(
                ProblemCode::OldAnswer,
                message,
                "Flush the name from its cache, unless that is soon enough.",
            );
        }
        let message = format!(
            "{name} and the zone's servers give different records. That is usual where a zone answers by location, as CDNs do."
        );
        let fix = format!(
            "No action is needed. If the records have just been changed, the resolver has the new ones in {}.",
            about(left.into())
        );
        Problem {
            who: Fixer::Unknown,
            fix,
            ..self.problem(ProblemCode::AnswerVaries, message, "").with(Impact::Remark)
        }
    }

    /// The released code for a name that only one of the two has.
    fn general(&self) -> Option<Problem> {
        let (message, fix) = match (self.public.rcode, self.given.rcode) {
            (Rcode::NOERROR, Rcode::NXDOMAIN) => (
                "The name exists at its zone's servers, and your resolver denies it.",
                "It may filter the name, or hold an old denial that its operator can flush.",
            ),
            (Rcode::NXDOMAIN, Rcode::NOERROR) => (
                "The name does not exist in the public DNS, and only your resolver knows it.",
                "Nothing, if it is meant to be private.",
            ),
            _ => return None,
        };
        Some(
            self.problem(ProblemCode::ResolverDisagrees, message.into(), fix).with(Impact::Repeats),
        )
    }
}

pub fn removed_private_addresses(evidence: &Evidence, resolver: &Consulted<'_>) -> Option<Problem> {
    Comparison::new(evidence, resolver)?.private_addresses_removed()
}

/// `zones_mislead` if a fault of a zone would make a sound resolver answer otherwise.
pub fn disagreements(
    evidence: &Evidence,
    resolver: &Consulted<'_>,
    zones_mislead: bool,
) -> Option<Vec<Problem>> {
    // Only the resolver's own word, or an address that leads nowhere, tells this without the zone's answer.
    let marked = |is_null: bool| {
        let is_filtered = resolver.response.is_some()
            && (is_null || resolver.extended_errors().any(is_about_filtering));
        let message = format!(
            "{} gives an answer that marks a blocked name.{}",
            resolver.name(),
            its_reason(resolver)
        );
        let problem = resolver.problem(
            ProblemCode::NameFiltered,
            message,
            "Take the name off its block lists, or use another resolver.",
        );
        is_filtered.then(|| vec![problem.with(Impact::Misleading)])
    };
    let Some(comparison) = Comparison::new(evidence, resolver) else {
        return marked(resolver.addresses().iter().any(IpAddr::is_unspecified));
    };
    if let Some(removed) = comparison.private_addresses_removed().filter(|_| {
        !resolver
            .extended_errors()
            .any(|error| is_about_filtering(error) && comparison.given.rcode == Rcode::NXDOMAIN)
    }) {
        return Some([removed].into_iter().chain(comparison.general()).collect());
    }
    if !comparison.differs() {
        return marked(false);
    }
    if zones_mislead
        && !resolver.extended_errors().any(is_about_filtering)
        && !all_are(&comparison.theirs, leads_nowhere)
        && !comparison.is_authoritative()
    {
        return Some(Vec::new());
    }
    let reason = (comparison
        .filtered()
        .filter(|_| comparison.public.rcode != Rcode::NXDOMAIN || !comparison.ours.is_empty()))
    .or_else(|| comparison.made_by_dns64())
    .or_else(|| comparison.denial_rewritten())
    .or_else(|| comparison.split_horizon())
    .unwrap_or_else(|| comparison.old_or_by_location());
    Some([reason].into_iter().chain(comparison.general()).collect())
}

pub fn wanted_for_comparison(evidence: &Evidence, resolver: &Consulted<'_>) -> Vec<Wanted> {
    let Some(comparison) = Comparison::new(evidence, resolver).filter(Comparison::differs) else {
        return Vec::new();
    };
    let may_be_rewritten =
        comparison.public.rcode == Rcode::NXDOMAIN && evidence.trail.visits.len() > 1;
    let questions =
        made_up(evidence).filter(|_| may_be_rewritten).into_iter().chain([comparison.for_soa()]);
    questions
        .map(|question| Wanted::FromResolver(resolver.server, question, Manner::Recursive))
        .collect()
}
