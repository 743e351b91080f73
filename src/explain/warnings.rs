//! What will bite later, though the name resolves now.

use std::time::Duration;

use super::{
    cause::{Findings, problem},
    path_check::with_separator,
    types::{Fixer, Problem, StepOutcome},
};
use crate::{
    dnssec::Rrsig,
    wire::{Name, Rcode},
};

/// What most resolvers advertise.
const USUAL_UDP_SIZE: u16 = 1232;
const SOON: i64 = 3 * 86_400;

impl Findings<'_> {
    pub fn warnings(&self, unix_time: u64) -> Vec<Problem> {
        let mut warnings = Vec::from_iter(self.walk_problem().or_else(|| self.needs_fragments()));
        if let Some(bogus) = warnings
            .first_mut()
            .filter(|_| self.walk.answer.as_ref().is_err_and(|failure| failure.is_dnssec_failure()))
        {
            bogus.message += " Resolvers that validate fail on this.";
        }
        warnings.extend(self.disagreement());
        for (zone, report) in
            self.walk.zones.iter().filter(|(zone, _)| self.walk.answer.is_ok() && !zone.is_root())
        {
            for server in &report.servers {
                warnings.extend(server.addresses.iter().filter_map(|&address| {
                    let last = self.exchanges.iter().rfind(|exchange| exchange.zone == *zone && exchange.address == address && exchange.outcome != StepOutcome::NotAwaited)?;
                    let (code, what) = match last.outcome {
                        StepOutcome::Lame => ("lame-server", "does not serve that zone"),
                        StepOutcome::Error => ("failing-server", "answers with errors"),
                        StepOutcome::Silent | StepOutcome::Unreachable if self.can_reach_the_like_of(address) => ("dead-server", "does not answer"),
                        _ => return None,
                    };
                    let message = format!("{} ({address}), a server of {zone}, {what}. Lookups that try it first are slower.", server.name.trim_end_matches('.'));
                    Some(problem(code, Fixer::ZoneOwner, message, "Mend it, or take it out of the delegation.").at(Some(zone), Some(address)))
                }));
            }
            if let Some(size) = report.key_set_bytes.filter(|&size| size > USUAL_UDP_SIZE) {
                let message = format!(
                    "The key set of {zone} has {} bytes. Above {USUAL_UDP_SIZE}, most resolvers need TCP for it, and fail where that is blocked.",
                    with_separator(size)
                );
                warnings.push(
                    problem(
                        "large-key-set",
                        Fixer::ZoneOwner,
                        message,
                        "Remove unused keys, or move to ECDSA.",
                    )
                    .at(Some(zone), None),
                );
            }
            warnings.extend(self.expiry(zone, unix_time));
        }
        warnings
    }

    fn disagreement(&self) -> Option<Problem> {
        let [ours, theirs] = [&self.walk.answer, &self.resolver.result]
            .map(|result| result.as_ref().ok().map(|response| response.rcode));
        let (message, fix) = match (ours?, theirs?) {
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
            problem("resolver-disagrees", Fixer::ResolverOperator, message, fix)
                .at(None, Some(self.resolver.server.ip())),
        )
    }

    fn expiry(&self, zone: &Name, unix_time: u64) -> Option<Problem> {
        const MINUTES: i64 = 600;
        const HOURS: i64 = 7200;
        let replies = self.exchanges.iter().filter_map(|exchange| exchange.reply.as_ref());
        let signatures = replies
            .flat_map(|reply| reply.sections.answer.iter().chain(&reply.sections.authority))
            .filter_map(Rrsig::new);
        let validities = signatures
            .filter(|signature| signature.signer == *zone)
            .map(|signature| signature.validity(unix_time));
        // A server that signs as it answers starts a short validity just now, or puts the present in
        // the middle of it.
        let left = validities
            .filter(|[from, until]| {
                (0..SOON).contains(until)
                    && *from < -HOURS
                    && (*until < 86_400 || (from + until).abs() > MINUTES)
            })
            .map(|[_, until]| until)
            .min()?;
        let rounded =
            Duration::from_secs((left - left % if left > 7200 { 3600 } else { 60 }).unsigned_abs());
        let message = format!(
            "A signature of {zone} expires in {}. Unless it is renewed, validating resolvers fail then.",
            humantime::format_duration(rounded)
        );
        Some(
            problem(
                "signature-expiring",
                Fixer::ZoneOwner,
                message,
                "Check that the zone is signed again in time.",
            )
            .at(Some(zone), None),
        )
    }
}
