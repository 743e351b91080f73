//! Whether one name server works, how fast, and what it does to answers.

use std::{net::SocketAddr, time::Duration};

use super::checks::Checks;
use crate::{
    doctor::{
        controls::{delegation_signer, made_up, made_up_web_site, root_keys, root_soa},
        types::Part,
    },
    explain::{
        Fixer, Impact, Problem,
        evidence::{Ending, Evidence, Exchange, Manner},
        judge::{Clock, Consulted, Origin, Replay, ResolverJudge},
    },
    lookup::{Failure, ZoneFault},
    report::Severity,
    wire::{Flags, Question, Rcode, RecordType, Response},
};

/// People notice a lookup that takes longer, and a page needs dozens.
const SLOW: Duration = Duration::from_millis(250);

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
    evidence: &'a Evidence,
    clock: &'a Clock,
    soa: Consulted<'a>,
    /// The name that no cache can hold.
    new_name: Consulted<'a>,
    /// A made-up name for which it has given an address.
    rewritten: Option<Consulted<'a>>,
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
        (self.new_name.response.is_some() || self.web_site().response.is_some())
            && !self.rejects_the_root()
            && !self.is_cut_off()
    }

    fn web_site(&self) -> Consulted<'a> {
        self.soa.on(&made_up_web_site(self.evidence), Manner::Recursive)
    }

    /// It can still deny a top-level domain from a cached proof, or from its own copy of the root.
    fn is_cut_off(&self) -> bool {
        !self.evidence.reaches_the_root()
            && self.web_site().rcode().is_none_or(|rcode| rcode == Rcode::SERVFAIL)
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

    fn rejects_the_root(&self) -> bool {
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

    fn is_behind_the_stub(&self) -> bool {
        !self.evidence.host.resolvers.contains(&self.server())
    }

    fn exchanges(&self) -> impl Iterator<Item = &'a Exchange> {
        let server = self.server();
        self.evidence
            .exchanges
            .iter()
            .filter(move |exchange| exchange.zone.is_none() && exchange.request.server == server)
    }

    fn why_it_fails(&self, all: &[Self]) -> Problem {
        let (name, judge) =
            (self.soa.name(), ResolverJudge::new(self.evidence, &self.soa, self.clock));
        let failed =
            if self.new_name.response.is_some() { &self.web_site() } else { &self.new_name };
        let said = failed.outcome();
        let is_stubs_own = self.soa.is_stub()
            && all.iter().any(|other| other.is_behind_the_stub() && other.resolves());
        let known = match self.soa.response {
            Some(_) => None,
            None => judge
                .behind_the_stub()
                .filter(|_| is_stubs_own)
                .or_else(|| judge.not_served())
                .or_else(|| judge.own_fault()),
        };
        known.unwrap_or_else(|| {
            let problem = match self.evidence.reaches_the_root() {
                true => failed.problem(
                    "fault-behind-server",
                    format!("{name} cannot look up new names ({said}), though the root answers this host."),
                    "Check its way out on port 53, and any server that it forwards to. Meanwhile use another resolver.",
                ),
                false => Problem::new(
                    "fault-behind-server",
                    Fixer::Unknown,
                    format!("{name} cannot look up new names ({said}), and the root does not answer this host either."),
                    "Check that your router is connected to the Internet. If it is, tell whoever runs that server.",
                ),
            };
            problem.at(self.server().ip()).citing(failed.exchanges.iter().copied())
        })
    }

    fn check_failure(&self, all: &[Self], index: usize, checks: &mut Checks) {
        let (name, address) = (self.soa.name(), Some(self.server().ip()));
        let is_alike = |other: &&Self| other.is_behind_the_stub() == self.is_behind_the_stub();
        let mut behind = all.iter().filter(|other| other.is_behind_the_stub()).peekable();
        let cause = match () {
            () if self.soa.is_local()
                && self.clock.problem.is_some()
                && self.rejects_the_root() =>
            {
                Some("this host's clock is wrong")
            }
            () if self.soa.is_stub()
                && self.soa.is_alive()
                && behind.peek().is_some()
                && !behind.any(Self::resolves) =>
            {
                Some("its own servers do")
            }
            () => None,
        };
        if let Some(cause) = cause {
            return checks.note(
                Part::NameServer,
                "follows-from-another",
                address,
                format!("{name} fails, since {cause}."),
            );
        }
        let mut problem = self.why_it_fails(all);
        if problem.code == "resolver-refuses" && !self.evidence.reaches_the_root() {
            problem.fix += " A router also refuses while it is not connected to the Internet.";
        }
        // systemd-resolved stays with a server that works, whereas programs always begin at the first.

        let is_spare = match self.is_behind_the_stub() {
            true => all.iter().any(Self::resolves),
            false => !self.evidence.host.options.rotates && all[..index].iter().any(Self::resolves),
        };
        let is_silent = self
            .soa
            .exchanges
            .first()
            .is_some_and(|first| matches!(first.ending, Ending::Silence | Ending::Open));
        if is_spare {
            problem.message += " Another works, so lookups fail only when that one does too.";
        } else if all.iter().filter(is_alike).any(Self::resolves) && !self.soa.is_alive() {
            if is_silent {
                problem.message += &format!(
                    " A lookup that begins there waits {} s.",
                    self.evidence.host.options.timeout.as_secs()
                );
            }
            problem.fix = format!(
                "Remove {name} from /etc/resolv.conf, or from the network settings that write that file."
            );
        }
        checks.find(
            if is_spare { Severity::Warning } else { Severity::Fault },
            Part::NameServer,
            problem,
        );
    }

    /// `fastest` is the least time that the probe has seen, once the answer was in the cache.
    fn check_speed(&self, fastest: Option<Duration>, checks: &mut Checks) {
        let own = self
            .exchanges()
            .filter(|exchange| exchange.reply().is_some())
            .map(|exchange| exchange.round_trip);
        let (name, round_trip) = (self.soa.name(), own.chain(fastest).min().unwrap_or_default());
        let (millis, to_root) = (round_trip.as_millis(), self.evidence.least_round_trip());
        let message = format!("{name} takes {millis} ms even for an answer that it has at hand");
        let problem = match () {
            () if round_trip < SLOW => {
                let time = if millis == 0 { "under 1".into() } else { millis.to_string() };
                return checks.pass(
                    Part::NameServer,
                    Some(self.server().ip()),
                    format!("{name} answers in {time} ms."),
                );
            }
            () if to_root.is_zero() || to_root * 2 > round_trip => Problem::new(
                "resolver-slow",
                Fixer::You,
                format!("{message}."),
                "Use a nearer resolver, or keep a cache on this host, as the command below does.",
            ),
            () => self.soa.problem(
                "resolver-slow",
                format!("{message}, and the root takes {} ms.", to_root.as_millis()),
                "Look for overload, or use a nearer resolver.",
            ),
        };
        checks.find(
            Severity::Warning,
            Part::NameServer,
            problem.at(self.server().ip()).citing(self.soa.said),
        );
    }

    fn check_dnssec(&self, checks: &mut Checks) {
        let (name, address) = (self.soa.name(), Some(self.server().ip()));

        let copies = || {
            self.exchanges().filter(|exchange| exchange.request.manner == Manner::CheckingDisabled)
        };
        let stripped = ResolverJudge::new(self.evidence, &self.soa, self.clock).strips_signatures();
        match (self.signatures, stripped) {
            (Signatures::Valid, _) if self.validates() => checks.pass(
                Part::NameServer,
                address,
                format!("{name} validates, and passes signatures on."),
            ),
            (Signatures::Valid, _) => checks.note(
                Part::NameServer,
                "not-validating",
                address,
                format!("{name} passes signatures on, but does not validate."),
            ),
            (_, Some(problem)) if problem.impact != Impact::Fatal => {
                let fix = "Have it pass DNSSEC records on, or use another resolver.".into();
                checks.find(Severity::Warning, Part::NameServer, Problem { fix, ..problem });
            }
            (Signatures::Bogus, _) if self.has_other_keys() => {
                let message = format!(
                    "The root's keys, as {name} gives them, do not match the trust anchors. So nothing behind it can validate."
                );
                let fix = "If this network has a root of its own, name its key with --trust-anchor. Otherwise update dnsfit, and distrust this resolver if that does not help.";
                checks.find(
                    Severity::Warning,
                    Part::NameServer,
                    Problem::new("root-keys-unknown", Fixer::Unknown, message, fix)
                        .at(address)
                        .citing(copies()),
                );
            }
            (Signatures::Bogus, _) => {
                let message = format!(
                    "{name} passes on only a part of DNSSEC's records, so nothing behind it can validate."
                );
                let problem = self.soa.problem("dnssec-stripped", message, "Have it pass on DS records and the proofs of denials, or use another resolver.");
                checks.find(Severity::Warning, Part::NameServer, problem.citing(copies()));
            }
            _ => checks.note(
                Part::NameServer,
                "not-checked",
                address,
                format!("DNSSEC at {name} was not checked: no signed records came."),
            ),
        }
    }

    fn has_other_keys(&self) -> bool {
        let replay =
            Replay::new(self.evidence, Origin::Resolver(self.server()), self.clock.unix_time);
        let keys = self
            .soa
            .on(&root_keys(), Manner::CheckingDisabled)
            .response
            .filter(|keys| !keys.answer.is_empty());
        Signatures::of(&replay, &root_keys(), keys.as_ref()) == Signatures::Bogus
    }

    fn check_denials(&self, checks: &mut Checks) {
        let name = self.soa.name();
        let Some(rewritten) = &self.rewritten else {
            return checks.pass(
                Part::NameServer,
                Some(self.server().ip()),
                format!("{name} denies names that do not exist."),
            );
        };
        let message = format!(
            "{name} gives the address {} for a made-up name, which does not exist.",
            rewritten.addresses()[0]
        );
        let fix = "Turn off its \"search help\" for missing names, or use another resolver. If this network has a log-in page, log in first.";
        checks.find(
            Severity::Fault,
            Part::NameServer,
            rewritten.problem("nxdomain-rewritten", message, fix),
        );
    }

    /// It is at `index` among `all`.
    pub fn check(
        &self,
        all: &[Self],
        index: usize,
        fastest: Option<Duration>,
        checks: &mut Checks,
    ) {
        if !self.resolves() {
            return self.check_failure(all, index, checks);
        }
        self.check_speed(fastest, checks);
        // The stub is not to blame for what it only passes on.
        let mut behind = all
            .iter()
            .filter(|other| self.soa.is_stub() && other.is_behind_the_stub() && other.resolves());
        if self.signatures == Signatures::Valid
            || !behind.clone().any(|other| other.signatures == self.signatures)
        {
            self.check_dnssec(checks);
        }
        if !self.rewrites_denials() || !behind.any(Self::rewrites_denials) {
            self.check_denials(checks);
        }
    }
}
