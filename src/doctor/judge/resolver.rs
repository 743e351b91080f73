//! How well a name server works: how fast, how steadily, and what it does to answers.

use std::time::Duration;

use super::{
    checks::Checks,
    standing::{Signatures, Standing},
    steadiness::SporadicFailures,
};
use crate::{
    doctor::{controls::root_keys, types::Part},
    explain::{
        Fixer, Impact, Problem, ProblemCode,
        evidence::Manner,
        judge::{Origin, Replay, ResolverJudge},
    },
    report::{ServerReport, Severity},
};

/// People notice a lookup that takes longer, and a page needs dozens.
const SLOW: Duration = Duration::from_millis(250);
/// For a new name, which takes a few exchanges with servers that are near to everybody.
const SLOW_LOOKUP: Duration = Duration::from_millis(1500);

impl Standing<'_> {
    /// `fastest` is the least time that the probe has seen, once the answer was in the cache.
    fn check_speed(&self, fastest: Option<Duration>, checks: &mut Checks) {
        let own = self
            .exchanges()
            .filter(|exchange| exchange.reply().is_some())
            .map(|exchange| exchange.round_trip);
        let (name, round_trip) = (self.soa.name(), own.chain(fastest).min().unwrap_or_default());
        let (millis, to_root) = (round_trip.as_millis(), self.evidence.least_round_trip());
        let message = format!("{name} takes {millis} ms even for an answer that it has at hand");
        let lookups = [&self.new_name, &self.web_site()].map(|asked| asked.said);
        // Both must be slow, or one lost packet would count.
        let lookup = lookups.into_iter().flatten().map(|said| said.took).min();
        let problem = match () {
            () if let Some(took) =
                lookup.filter(|&took| round_trip < SLOW && took >= SLOW_LOOKUP) =>
            {
                let message = format!(
                    "{name} takes {:.1} s or more to look up a new name.",
                    took.as_secs_f32()
                );
                let fix =
                    "Look for a dead server among those that it asks, or use another resolver.";
                self.new_name.problem(ProblemCode::ResolverSlow, message, fix)
            }
            () if round_trip < SLOW => {
                let time = if millis == 0 { "under 1".into() } else { millis.to_string() };
                return checks.pass(
                    Part::NameServer,
                    Some(self.server().ip()),
                    format!("{name} answers in {time} ms."),
                );
            }
            () if to_root.is_zero() || to_root * 2 > round_trip => Problem::new(
                ProblemCode::ResolverSlow,
                Fixer::You,
                format!("{message}."),
                "Use a nearer resolver, or keep a cache on this host, as the command below does.",
            ),
            () => self.soa.problem(
                ProblemCode::ResolverSlow,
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

    fn check_steadiness(&self, report: Option<&ServerReport>, checks: &mut Checks) {
        let name = self.soa.name();
        if let Some(SporadicFailures { failed, asked, examples }) =
            SporadicFailures::of(self, report)
        {
            let message = format!(
                "{name} says SERVFAIL now and then: to {failed} of {asked} queries, which it answers on another try."
            );
            let fix = "Look for overload, or for a bad server among those that it asks. Meanwhile use another resolver.";
            let severity = if failed > 1 { Severity::Fault } else { Severity::Warning };
            let problem =
                self.soa.problem(ProblemCode::ResolverUnreliable, message, fix).citing(examples);
            checks.find(severity, Part::NameServer, problem);
        }
        if let Some(dropped) = self.dropped_for_ipv6() {
            let message = format!(
                "Queries to {name} for IPv6 addresses (AAAA) get no reply, so programs wait at each lookup."
            );
            let fix = "Update that server or the router before it, or use another resolver.";
            let problem =
                self.new_name.problem(ProblemCode::AaaaDropped, message, fix).citing(dropped);
            checks.find(Severity::Fault, Part::NameServer, problem);
        }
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
                ProblemCode::NotValidating,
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
                    Problem::new(ProblemCode::RootKeysUnknown, Fixer::Unknown, message, fix)
                        .at(address)
                        .citing(copies()),
                );
            }
            (Signatures::Bogus, _) => {
                let message = format!(
                    "{name} passes on only a part of DNSSEC's records, so nothing behind it can validate."
                );
                let problem = self.soa.problem(ProblemCode::DnssecStripped, message, "Have it pass on DS records and the proofs of denials, or use another resolver.");
                checks.find(Severity::Warning, Part::NameServer, problem.citing(copies()));
            }
            _ => checks.note(
                Part::NameServer,
                ProblemCode::NotChecked,
                address,
                format!(
                    "DNSSEC at {name} was not checked: its signed records did not all come in time."
                ),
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
            rewritten.problem(ProblemCode::NxdomainRewritten, message, fix),
        );
    }

    /// It is at `index` among `all`.
    pub fn check(
        &self,
        all: &[Self],
        index: usize,
        report: Option<&ServerReport>,
        checks: &mut Checks,
    ) {
        if !self.resolves() {
            return self.check_failure(all, index, checks);
        }
        self.check_speed(report.and_then(ServerReport::least_round_trip), checks);
        self.check_steadiness(report, checks);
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
