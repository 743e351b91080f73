//! From the evidence to the first broken piece, and who can mend it.

use std::net::IpAddr;

use super::{
    client::ResolverAnswer,
    path_check::PathCheck,
    recorder::{RecordedExchange, has_heard_the_like_of},
    types::{Fixer, Problem, StepOutcome},
    walk::WalkResult,
};
use crate::{
    input::spelling,
    lookup::{BogusReason, Failure, ZoneFault},
    path::Reach,
    wire::{Name, Question, Rcode},
};

/// All that has been found out.
pub struct Findings<'a> {
    pub question: &'a Question,
    pub resolver: &'a ResolverAnswer,
    pub walk: &'a WalkResult,
    pub exchanges: &'a [RecordedExchange],
    /// Of the server at which the walk was held up.
    pub zone_path: Option<&'a PathCheck>,
    pub resolver_path: Option<&'a PathCheck>,
}

pub fn problem(
    code: &'static str,
    who: Fixer,
    message: impl Into<String>,
    fix: impl Into<String>,
) -> Problem {
    Problem { code, zone: None, address: None, who, message: message.into(), fix: fix.into() }
}

impl Problem {
    pub fn at(self, zone: Option<&Name>, address: Option<IpAddr>) -> Self {
        Self { zone: zone.map(Name::absolute), address, ..self }
    }
}

fn not_checked(message: String) -> Problem {
    problem(
        "not-checked",
        Fixer::Unknown,
        message,
        "Run dnsfit explain on a host that may ask any server on port 53, such as the resolver's own.",
    )
}

impl Findings<'_> {
    pub fn can_reach_the_like_of(&self, address: IpAddr) -> bool {
        has_heard_the_like_of(self.exchanges, address)
    }

    /// Why the resolver fails.
    pub fn cause(&self) -> Problem {
        self.problem_reaching_the_resolver()
            .or_else(|| self.walk_problem())
            .or_else(|| self.needs_fragments())
            .unwrap_or_else(|| self.fault_behind_the_resolver())
    }

    fn problem_reaching_the_resolver(&self) -> Option<Problem> {
        let (resolver, said) =
            (spelling(self.resolver.server), self.resolver.outcome(self.question));
        let yours = |code, message: String, fix: &str| {
            Some(problem(code, Fixer::You, message, fix).at(None, Some(self.resolver.server.ip())))
        };
        if !self.resolver.is_alive {
            let same = if self.resolver.is_encrypted { "with the same server" } else { &resolver };
            let fix = format!(
                "Check the address, your network and that the resolver runs; dnsfit probe {same} says more."
            );
            return yours(
                "resolver-unreachable",
                format!("Your resolver {resolver} answers nothing ({said})."),
                &fix,
            );
        }
        if self.resolver.refuses_only_this {
            let message = format!("{resolver} refuses this name, and answers for others.");
            let refusal = problem(
                "resolver-refuses",
                Fixer::ResolverOperator,
                message,
                "Look for the name in its block lists and policies.",
            );
            return Some(refusal.at(None, Some(self.resolver.server.ip())));
        }
        if matches!(self.resolver.result, Err(Failure::Lame | Failure::Upstream(Rcode::REFUSED, _)))
        {
            let fix =
                "Use a resolver that serves your network, or have its operator allow your address.";
            return yours(
                "resolver-refuses",
                format!("{resolver} does not resolve names for this host ({said})."),
                fix,
            );
        }
        let (path, is_truncated) = (
            self.resolver_path.filter(|path| path.verdict.is_reachable()),
            self.resolver.result == Err(Failure::NoTcp),
        );
        let over_udp = path
            .and_then(PathCheck::over_udp)
            .or(is_truncated.then(|| "is truncated over UDP".into()))?;
        let subject = path.map_or("The answer".into(), PathCheck::subject);
        let over_tcp = path.map_or("TCP fails", PathCheck::over_tcp);
        let message =
            format!("{subject} {over_udp} between your resolver and this host, and {over_tcp}.");
        yours("answer-too-large", message, "Allow TCP to port 53 of your resolver (RFC 7766).")
    }

    fn fault_behind_the_resolver(&self) -> Problem {
        let (resolver, said) =
            (spelling(self.resolver.server), self.resolver.outcome(self.question));
        let is_denied =
            self.walk.answer.as_ref().is_ok_and(|response| response.rcode == Rcode::NXDOMAIN);
        let found = if is_denied {
            "The name is not in the public DNS"
        } else {
            "The zone is sound from here"
        };
        let (why, fix) = match self.resolver.answers_with_cd {
            false if is_denied => (
                "",
                "If it is a private name, check the VPN, and the servers to which the resolver forwards its zone.",
            ),
            true => (
                " It answers if it is told not to validate.",
                "Its operator should check its clock and trust anchors, and flush the name from its cache.",
            ),
            false => (
                "",
                "Its operator should flush the name from its cache, and run dnsfit explain on the resolver's own host. Meanwhile use another resolver.",
            ),
        };
        let message = format!("{found}, and {resolver} fails ({said}).{why}");
        problem("fault-behind-server", Fixer::ResolverOperator, message, fix)
            .at(None, Some(self.resolver.server.ip()))
    }

    /// The walk got through only because it fell back to fragments, as other resolvers do not.
    pub fn needs_fragments(&self) -> Option<Problem> {
        let path = self.zone_path.filter(|path| {
            self.walk.answer.is_ok() && path.verdict.tcp.is_some_and(|tcp| tcp != Reach::Works)
        })?;
        let message = format!(
            "{} comes only in fragments, since {}. Most resolvers take none.",
            path.subject(),
            path.over_tcp()
        );
        let zone = self
            .exchanges
            .iter()
            .find(|exchange| exchange.question == path.lost.question)
            .map(|exchange| &exchange.zone);
        Some(Self::about_tcp("tcp-blocked", path, message).at(zone, Some(path.server.ip())))
    }

    fn about_tcp(code: &'static str, path: &PathCheck, message: String) -> Problem {
        match path.is_tcp_blocked_here {
            true => problem(
                code,
                Fixer::You,
                message
                    + " TCP fails to the root's or another zone's server, so it is blocked near this host.",
                "Allow outgoing TCP to port 53 in your firewall (RFC 7766).",
            ),
            false => problem(
                code,
                Fixer::ZoneOwner,
                message,
                "Allow TCP to port 53 of the zone's servers (RFC 7766), or make the answer smaller, as ECDSA keys do.",
            ),
        }
    }

    /// What has stopped our own walk.
    pub fn walk_problem(&self) -> Option<Problem> {
        let (zone, fault) = match self.walk.answer.as_ref().err()? {
            Failure::InZone(zone, fault) => (zone, *fault),
            Failure::EndlessAliases => {
                let zone = self
                    .walk
                    .zones
                    .iter()
                    .map(|(zone, _)| zone)
                    .rfind(|zone| self.walk.last_name.is_within(zone));
                return Some(
                    problem(
                        "alias-loop",
                        Fixer::ZoneOwner,
                        format!(
                            "The aliases from {} form a loop, or never end.",
                            self.question.name
                        ),
                        "Point the CNAME at a name that has the records.",
                    )
                    .at(zone, None),
                );
            }
            Failure::Intercepted => {
                return Some(not_checked(
                    "No zone could be checked from here: this network intercepts DNS, and a resolver answers in place of every name server.".into(),
                ));
            }
            other => {
                return Some(not_checked(format!(
                    "The walk from the root could not go on: {}.",
                    other.note().text
                )));
            }
        };
        if fault.blames_the_clock(zone) {
            return Some(problem(
                "clock-wrong",
                Fixer::You,
                "By this host's clock even the root's signatures are out of date, so the clock is probably wrong. If your resolver shares it, that is the cause.",
                "Set the clock, as with `timedatectl set-time`.",
            ));
        }
        if let Some((path, over_udp)) = self
            .zone_path
            .and_then(|path| Some((path, path.over_udp()?)))
            .filter(|(path, _)| path.verdict.is_reachable())
        {
            let message = format!("{} {over_udp}, and {}.", path.subject(), path.over_tcp());
            return Some(
                Self::about_tcp("answer-too-large", path, message)
                    .at(Some(zone), Some(path.server.ip())),
            );
        }
        let asked: Vec<_> =
            self.exchanges.iter().filter(|exchange| exchange.zone == *zone).collect();
        if zone.is_root() {
            let why = fault.note(zone).text;
            return Some(not_checked(format!(
                "No zone could be checked from here ({why}). This network may block or intercept DNS to servers other than its resolver, or the hints or anchors may be wrong."
            )));
        }
        if fault == ZoneFault::NoRoute
            || asked.iter().any(|exchange| !self.can_reach_the_like_of(exchange.address))
                && !asked.iter().any(|exchange| self.can_reach_the_like_of(exchange.address))
        {
            return Some(not_checked(format!(
                "{zone} could not be checked: its servers have only an IP version that does not work from here."
            )));
        }
        let has_waited = |exchange: &&RecordedExchange| {
            matches!(exchange.outcome, StepOutcome::Silent | StepOutcome::Unreachable)
                && self.can_reach_the_like_of(exchange.address)
        };
        if fault == ZoneFault::OutOfTime
            || fault == ZoneFault::NoServerAnswers && !asked.iter().any(has_waited)
        {
            return Some(not_checked(format!(
                "{zone} could not be checked: the way there took all the time."
            )));
        }
        let telling = |exchange: &&&RecordedExchange| match fault {
            ZoneFault::Lame => exchange.outcome == StepOutcome::Lame,
            ZoneFault::Bogus(_) => exchange.is_usable(),
            _ => self.can_reach_the_like_of(exchange.address) && !exchange.is_usable(),
        };
        let (code, message, fix) = self.describe(zone, fault);
        Some(
            problem(code, Fixer::ZoneOwner, message, fix)
                .at(Some(zone), asked.iter().find(telling).map(|exchange| exchange.address)),
        )
    }

    fn describe(&self, zone: &Name, fault: ZoneFault) -> (&'static str, String, &'static str) {
        use BogusReason::*;
        const RESIGN: &str =
            "Sign the zone again, and check that every server has the signed copy.";
        let (code, what, fix) = match fault {
            ZoneFault::NoServerAnswers
                if self.zone_path.is_some_and(|path| path.verdict.is_reachable()) =>
            {
                (
                    "query-dropped",
                    "answer other questions, and drop this one",
                    "Mend the firewall or load balancer in front of them: every query must get a reply (RFC 8906).",
                )
            }
            ZoneFault::NoUsableAnswer => (
                "lame-delegation",
                "either refuse or fail, or cannot be reached",
                "Load the zone on them, or correct the NS records in the parent zone, at the registrar.",
            ),
            ZoneFault::NoServerAnswers | ZoneFault::NoRoute | ZoneFault::OutOfTime => (
                "no-server-answers",
                "do not answer, over UDP or TCP, while its parent's do",
                "Start them, or have the parent zone name servers that run.",
            ),
            ZoneFault::AnswerTooLarge => (
                "answer-too-large",
                "truncate the answer over UDP, and TCP fails",
                "Allow TCP to port 53 of the zone's servers (RFC 7766).",
            ),
            ZoneFault::Lame => (
                "lame-delegation",
                "answer, but do not serve that zone: the delegation is lame",
                "Load the zone on them, or correct the NS records in the parent zone, at the registrar.",
            ),
            ZoneFault::ServersFail => (
                "server-failure",
                "answer with errors",
                "Look in their logs: the zone may have failed to load, or have expired.",
            ),
            ZoneFault::MissingGlue => (
                "missing-glue",
                "are inside that zone, and its parent gives no address for them",
                "Add their addresses to the parent zone as glue, at the registrar.",
            ),
            ZoneFault::NoAddress => (
                "no-server-address",
                "have names with no address",
                "Correct the NS records in the parent zone, or give those names addresses.",
            ),
            ZoneFault::LocalAddress => (
                "no-server-address",
                "are at loopback or link-local addresses",
                "Give them addresses that others can reach.",
            ),
            ZoneFault::Loop => (
                "delegation-loop",
                "can be found only through a zone that in turn depends on them",
                "Give one of the zones a server with glue.",
            ),
            ZoneFault::TooMuchWork => (
                "too-much-work",
                "take more queries to find than a resolver will make",
                "Use servers with glue, or in a zone that has it.",
            ),
            ZoneFault::Bogus(SignatureExpired) => (
                "signature-expired",
                "give a signature that has expired, by this host's clock",
                "Sign the zone again, and see that this happens by itself in future.",
            ),
            ZoneFault::Bogus(SignatureNotYetValid) => (
                "signature-not-yet-valid",
                "give a signature that is not yet valid, by this host's clock",
                "Set the signer's clock, and sign the zone again.",
            ),
            ZoneFault::Bogus(NoMatchingKey) => (
                "ds-matches-no-key",
                "have no signing key that matches the DS record in its parent",
                "Replace or remove the DS record at the registrar, or put the old key back.",
            ),
            ZoneFault::Bogus(ProofMissing) => (
                "missing-proof",
                "deny something without the NSEC or NSEC3 records that prove it",
                RESIGN,
            ),
            ZoneFault::Bogus(SignatureMissing) => (
                "signature-missing",
                "give records without signatures, though the zone is marked as signed",
                "Sign the zone, or remove its DS record at the registrar.",
            ),
            ZoneFault::Bogus(UnknownKey) => (
                "signature-invalid",
                "give a signature by a key that the zone does not publish",
                RESIGN,
            ),
            ZoneFault::Bogus(SignatureInvalid) => {
                ("signature-invalid", "give a signature that does not match its records", RESIGN)
            }
            ZoneFault::Bogus(TooCostly) => (
                "too-much-work",
                "give more keys, signatures or hashes to try than a validator will",
                "Sign the zone with few keys, whose tags differ.",
            ),
        };
        (code, format!("The servers of {zone} {what}."), fix)
    }
}
