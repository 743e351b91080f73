//! What the resolver's own replies show of why it fails.

use super::{
    Consulted,
    extended_errors::is_about_filtering,
    records::{removed_private_addresses, wanted_for_comparison},
    through::{ThroughResolver, validate_through},
};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Ending, Evidence, Exchange, Form, Manner, Request, Wanted},
        judge::{
            clock::{Clock, read_clock},
            data::is_same_data,
            way::interception,
            zone::bogus_problem,
        },
        types::{DnssecState, Fixer, Impact, Problem},
    },
    lookup::{BogusReason, Failure, ZoneFault},
    wire::{ExtendedError, Name, Question, Rcode, RecordType},
};

/// The resolver's replies to the question and to its controls.
pub struct ResolverJudge<'a> {
    evidence: &'a Evidence,
    resolver: &'a Consulted<'a>,
    clock: &'a Clock,
    /// The question, with CD.
    unchecked: Consulted<'a>,
    root: Consulted<'a>,
    root_unchecked: Consulted<'a>,
    through: ThroughResolver,
}

fn root_soa() -> Question {
    Question::new(Name::root(), RecordType::SOA)
}

impl<'a> ResolverJudge<'a> {
    pub fn new(evidence: &'a Evidence, resolver: &'a Consulted<'a>, clock: &'a Clock) -> Self {
        let is_needed = resolver.rcode() == Some(Rcode::SERVFAIL)
            || resolver.response.is_some() && !evidence.reaches_the_root();
        Self {
            evidence,
            resolver,
            clock,
            unchecked: resolver.on(&evidence.question, Manner::CheckingDisabled),
            root: resolver.on(&root_soa(), Manner::Recursive),
            root_unchecked: resolver.on(&root_soa(), Manner::CheckingDisabled),
            through: if is_needed {
                validate_through(evidence, resolver, clock.unix_time)
            } else {
                ThroughResolver::default()
            },
        }
    }

    fn blame(&self, code: ProblemCode, message: String, fix: &str) -> Problem {
        let controls = [&self.unchecked, &self.root, &self.root_unchecked];
        self.resolver
            .problem(code, message, fix)
            .citing(controls.into_iter().filter_map(|control| control.said))
    }

    fn says(&self, codes: &[u16]) -> bool {
        self.resolver
            .extended_errors()
            .chain(self.root.extended_errors())
            .any(|error| codes.contains(&error.code))
    }

    /// Whether it gives with CD what it does not give without.
    pub fn rejects_the_answer(&self) -> bool {
        self.resolver.response.is_none() && self.unchecked.response.is_some()
    }

    fn second_try(&self) -> Request {
        Request::new(self.resolver.server, &self.evidence.question, Manner::Recursive)
            .by(Form::Again)
    }

    /// Then the query with CD may have worked only because it came second.
    pub fn answers_at_the_second_try(&self) -> bool {
        self.evidence
            .find(&self.second_try())
            .and_then(Exchange::rcode)
            .is_some_and(Rcode::is_about_the_name)
    }

    pub fn answers_for_the_root(&self) -> bool {
        self.root.response.is_some()
    }

    /// Whether it says so itself.
    pub fn blames_validation(&self) -> bool {
        self.resolver.extended_errors().any(|error| ExtendedError::is_about_dnssec(error.code))
    }

    /// The way between this host and the resolver, and the resolver's own policy.
    pub fn not_served(&self) -> Option<Problem> {
        let (resolver, name, said) = (self.resolver, self.resolver.name(), self.resolver.outcome());
        let yours = |code, message: String, fix: &str| {
            Problem::new(code, Fixer::You, message, fix)
                .at(resolver.server.ip())
                .citing(resolver.exchanges.iter().copied())
        };
        let is_refused =
            resolver.rcode().is_some_and(|rcode| [Rcode::REFUSED, Rcode::NOERROR].contains(&rcode));
        let is_filtered = resolver.extended_errors().any(is_about_filtering);
        Some(if !resolver.is_alive() {
            let fix = match resolver.exchanges.first().map(|first| &first.ending) {
                Some(Ending::Connection(_)) => {
                    "Check the address and the name; dnsfit probe with the same server says more."
                        .into()
                }
                _ if resolver.is_local() => {
                    "Start the resolver on this host, or name another in /etc/resolv.conf.".into()
                }
                _ => format!(
                    "Check the address, your network and that the resolver runs; dnsfit probe {name} says more."
                ),
            };
            let rest = if self.evidence.reaches_the_root() {
                " The root answers, so your network works."
            } else {
                ""
            };
            yours(
                ProblemCode::ResolverUnreachable,
                format!("Your resolver {name} answers nothing ({said}).{rest}"),
                &fix,
            )
        } else if is_filtered
            || resolver.rcode() == Some(Rcode::REFUSED) && self.root.response.is_some()
        {
            let message = format!("{name} refuses this name, and answers for others.");
            self.blame(
                ProblemCode::ResolverRefuses,
                message,
                "Look for the name in its block lists and policies.",
            )
        } else if is_refused && self.root.response.is_none()
            || resolver
                .said
                .and_then(Exchange::whole)
                .is_some_and(|reply| is_refused && !reply.flags.has(crate::wire::Flags::RA))
        {
            let fix =
                "Use a resolver that serves your network, or have its operator allow your address.";
            yours(
                ProblemCode::ResolverRefuses,
                format!("{name} does not resolve names for this host ({said})."),
                fix,
            )
        } else if resolver.said.is_none()
            && resolver.exchanges.iter().any(|exchange| exchange.is_truncated())
        {
            let message = "The answer is truncated over UDP between your resolver and this host, and TCP fails.";
            yours(
                ProblemCode::AnswerTooLarge,
                message.into(),
                "Allow TCP to port 53 of your resolver (RFC 7766).",
            )
        } else {
            return None;
        })
    }

    /// systemd-resolved fails, and so what do the servers behind it say?
    pub fn behind_the_stub(&self) -> Option<Problem> {
        let behind = Consulted::among(self.evidence, &self.evidence.host.behind_the_stub)?;
        let (name, said) = (behind.name(), behind.outcome());
        let (code, message, fix) = match &behind.response {
            _ if !self.resolver.is_stub() || behind.exchanges.is_empty() => return None,
            Some(_) => (
                ProblemCode::StubFails,
                format!(
                    "systemd-resolved on this host fails, though {name}, which it forwards to, answers."
                ),
                "Run `resolvectl flush-caches`, and check its servers and DNSSEC setting with `resolvectl status`.",
            ),
            None if behind.is_alive() => return None,
            None => (
                ProblemCode::ResolverUnreachable,
                format!(
                    "systemd-resolved on this host forwards to {name}, which answers nothing ({said})."
                ),
                "Check your network, and the servers that `resolvectl status` lists.",
            ),
        };
        Some(
            Problem::new(code, Fixer::You, message, fix)
                .at(behind.server.ip())
                .citing(behind.exchanges.iter().copied()),
        )
    }

    /// The root's SOA is always signed.
    pub fn strips_signatures(&self) -> Option<Problem> {
        let answer = &self.root_unchecked.response.as_ref()?.answer;
        let has = |kind| answer.iter().any(|record| record.kind == kind);
        let mut direct =
            self.evidence.exchanges.iter().filter(|exchange| {
                exchange.zone.is_some() && exchange.request.question == root_soa()
            });
        let is_signed_here = direct.any(|exchange| {
            exchange.whole().is_some_and(|reply| {
                reply.answer.iter().any(|record| record.kind == RecordType::RRSIG)
            })
        });
        let is_root_signed = is_signed_here || !self.evidence.reaches_the_root();
        let name = self.resolver.name();
        let problem = match self.rejects_the_answer() && !self.answers_for_the_root() {
            _ if !has(RecordType::SOA) || has(RecordType::RRSIG) || !is_root_signed => return None,
            true if self.resolver.is_local() && interception(self.evidence).is_some() => {
                let message = format!(
                    "{name} requires DNSSEC signatures, but this network intercepts DNS and strips them, even the root's."
                );
                let fix = "Have it forward to an encrypted resolver (tls:// or https://), or turn off DNS redirection in your router.";
                let stripped =
                    self.blame(ProblemCode::DnssecStripped, message, fix).with(Impact::Fatal);
                Problem { who: Fixer::You, ..stripped }
            }
            true => {
                let message = format!(
                    "{name} requires DNSSEC signatures, but the server that it forwards to strips them, even the root's."
                );
                self.blame(
                    ProblemCode::DnssecStripped,
                    message,
                    "Forward to a server that passes DNSSEC records on, or resolve from the root.",
                )
                .with(Impact::Fatal)
            }
            false => {
                let message =
                    format!("{name} passes on no signatures, so nothing behind it can validate.");
                self.blame(
                    ProblemCode::DnssecStripped,
                    message,
                    "Nothing, unless you validate behind it.",
                )
                .with(Impact::Note)
            }
        };
        Some(problem)
    }

    /// It holds records that the zone's servers do not give, and cannot validate them.
    fn private_zone(&self) -> Option<Problem> {
        let Some(Err(Failure::InZone(zone, ZoneFault::Bogus(reason)))) = &self.through.result
        else {
            return None;
        };
        let (copy, name) = (self.unchecked.response.as_ref()?, &self.evidence.question.name);
        let is_unsigned =
            copy.answer.iter().chain(&copy.proof).all(|record| record.kind != RecordType::RRSIG);
        let differs = match self.evidence.trail.answer() {
            Some(public) => !is_same_data(&self.evidence.question, copy, public),
            None => zone.is_root() && self.root.response.is_some(),
        };
        // Unbound takes the signatures away with such addresses, and then rejects what is left.
        if let removed @ Some(_) = removed_private_addresses(self.evidence, &self.unchecked) {
            return removed;
        }
        let message = format!(
            "{} rejects the private name {name}, because DNSSEC proves that the public DNS has no such records.",
            self.resolver.name()
        );
        let fix = "Exempt the private zone from validation in that resolver. The setting is domain-insecure in Unbound, validate-except in BIND, and --negative-trust-anchor in dnsfit serve.";
        let is_unproven =
            [BogusReason::SignatureMissing, BogusReason::ProofMissing].contains(reason);
        (is_unsigned && differs && is_unproven)
            .then(|| self.blame(ProblemCode::PrivateZoneNotExempt, message, fix))
    }

    pub fn wrong_clock(&self) -> Option<Problem> {
        let is_about_time =
            self.says(&[ExtendedError::SIGNATURE_EXPIRED, ExtendedError::SIGNATURE_NOT_YET_VALID]);
        let message = format!(
            "{} calls a signature out of date, and its own copy of it is valid by this host's clock. So its clock is wrong.",
            self.resolver.name()
        );
        let is_valid = matches!(self.through.result, Some(Ok(_))) && self.clock.problem.is_none();
        (is_about_time && is_valid).then(|| {
            self.blame(
                ProblemCode::ResolverClockWrong,
                message,
                "Set its clock, and flush its cache.",
            )
        })
    }

    /// Evidence against the resolver that holds whatever lesser faults the zones have.
    pub fn own_fault(&self) -> Option<Problem> {
        let name = self.resolver.name();
        let fails_for_the_root = self.root.rcode() == Some(Rcode::SERVFAIL)
            || self.root.said.is_none() && self.resolver.said.is_none();
        let everything = || {
            match self.root_unchecked.response.is_some() && self.root.said.is_some() {
            true => Some(self.wrong_clock().unwrap_or_else(|| {
                let message = format!("{name} rejects even the root's records in validation, though they are valid here.");
                self.blame(ProblemCode::FaultBehindServer, message, "Check its clock and its trust anchor for the root.")
            })),
            false => {
                let message = format!("{name} fails even for the root, which answers this host. It is cut off from the servers that it asks.");
                let fix = "Check its way out on port 53, and any server that it forwards to. Meanwhile use another resolver.";
                self.evidence.reaches_the_root().then(|| self.blame(ProblemCode::FaultBehindServer, message, fix))
            }
        }
        };
        let stripped = self.strips_signatures().filter(|problem| problem.impact == Impact::Fatal);
        stripped.or_else(|| self.private_zone()).or_else(|| fails_for_the_root.then(everything)?)
    }

    /// For zones in which nothing is likely to fail it.
    pub fn validation_fault(&self, is_sound_here: bool) -> Option<Problem> {
        let name = self.resolver.name();
        match self.through.result.as_ref()? {
            Ok(copy) if copy.authentic || is_sound_here => {
                let message = format!(
                    "{name} answers only if it is told not to validate, though its own copy of the answer passes validation here."
                );
                Some(self.blame(
                    ProblemCode::FaultBehindServer,
                    message,
                    "Check its clock and trust anchors, and flush the name from its cache.",
                ))
            }
            Err(Failure::InZone(zone, ZoneFault::Bogus(_))) if is_sound_here => {
                let message = format!(
                    "{name} holds records of {zone} that do not validate, and the zone's servers give good ones now. It has probably kept them from before a repair."
                );
                Some(self.blame(
                    ProblemCode::FaultBehindServer,
                    message,
                    &format!("Flush {zone} from its cache, or wait until that runs out."),
                ))
            }
            _ => None,
        }
    }

    /// Where no zone's servers could be asked, the resolver's copy is all that there is.
    pub fn of_its_copy(&self) -> (DnssecState, Option<Problem>) {
        use BogusReason::*;
        match &self.through.result {
            Some(Ok(response)) if response.authentic => (DnssecState::Secure, None),
            Some(Ok(_)) => (DnssecState::Insecure, None),
            // What is missing may have been removed on the way, or be a private zone's.
            Some(Err(Failure::InZone(zone, ZoneFault::Bogus(reason))))
                if !zone.is_root()
                    && ![SignatureMissing, ProofMissing].contains(reason)
                    && (*reason != SignatureNotYetValid || self.clock.problem.is_none()) =>
            {
                let is_copy = |exchange: &&Exchange| {
                    exchange.request.manner == Manner::CheckingDisabled
                        && exchange.request.question.name.is_within(zone)
                };
                let copies: Vec<_> = self
                    .evidence
                    .exchanges
                    .iter()
                    .filter(is_copy)
                    .chain(self.unchecked.said)
                    .collect();
                let mut problem = bogus_problem(zone, *reason, &copies, self.clock);
                problem.message +=
                    " That is from your resolver's copy, since the servers could not be asked.";
                (
                    if problem.who == Fixer::ZoneOwner {
                        DnssecState::Bogus
                    } else {
                        DnssecState::Unknown
                    },
                    Some(problem),
                )
            }
            _ => (DnssecState::Unknown, None),
        }
    }

    /// Nothing shows whose fault it is. `suspects` are lesser problems that may be it.
    pub fn unexplained(&self, suspects: usize) -> Problem {
        let (resolver, name) = (self.resolver, self.resolver.name());
        let is_denied =
            self.evidence.trail.answer().is_some_and(|public| public.rcode == Rcode::NXDOMAIN);
        let (found, fix) = match suspects {
            _ if self.answers_at_the_second_try() => (
                "It answers at a second try",
                "Try again. A resolver that starts from cold may give up on a long or slow way.",
            ),
            _ if is_denied => (
                "The name is not in the public DNS",
                "If it is a private name, check the VPN, and the servers to which the resolver forwards its zone.",
            ),
            0 if resolver.is_local() => (
                "The zone's servers answer correctly when they are asked directly",
                "The resolver runs on this host, so look in its log and at any server that it forwards to, and flush its cache.",
            ),
            0 => (
                "The zone's servers answer correctly when they are asked directly",
                "Try another resolver with --resolver. If that works, have this one's operator run dnsfit explain on its host.",
            ),
            _ => (
                "The zone's servers answer this host, with the lesser faults below",
                "Try again, and try another resolver with --resolver. If that fails too, send the zone's owner the warnings.",
            ),
        };
        let message = format!(
            "{name} has failed ({}). {found}. The fault may be in that resolver, or between it and the zone's servers, which cannot be seen from here.",
            resolver.outcome()
        );
        Problem::new(ProblemCode::FaultBehindServer, Fixer::Unknown, message, fix)
            .at(resolver.server.ip())
            .citing(resolver.exchanges.iter().copied())
    }
}

pub fn wanted_of_the_resolver(evidence: &Evidence) -> Vec<Wanted> {
    let Some(resolver) = Consulted::among(evidence, &evidence.host.resolvers) else {
        return Vec::new();
    };
    let is_odd = !wanted_for_comparison(evidence, &resolver).is_empty();
    let behind = evidence.host.behind_the_stub.first().filter(|_| resolver.is_stub() && is_odd);
    let resolver = resolver.at_its_source();
    let (clock, mut wanted) = (read_clock(evidence), wanted_for_comparison(evidence, &resolver));
    wanted.extend(
        behind.map(|&server| {
            Wanted::FromResolver(server, evidence.question.clone(), Manner::Recursive)
        }),
    );
    let control = |manner| Wanted::FromResolver(resolver.server, root_soa(), manner);
    if resolver.is_alive() && resolver.response.is_none() {
        wanted.extend([Manner::Recursive, Manner::CheckingDisabled].map(control));
    }
    let judge = ResolverJudge::new(evidence, &resolver, &clock);
    // A zone that does not validate needs no such control.
    if judge.rejects_the_answer()
        && !judge.blames_validation()
        && matches!(judge.through.result, Some(Ok(_)))
    {
        wanted.push(Wanted::SecondTry(judge.second_try()));
    }
    wanted.extend(judge.through.wanted);
    if !evidence.reaches_the_root() && resolver.is_alive() {
        wanted.push(control(Manner::CheckingDisabled));
        wanted.extend(clock.wanted);
    }
    wanted
}
