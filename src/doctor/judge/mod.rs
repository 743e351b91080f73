//! From the evidence to the findings, and to a command that works. It sends nothing.

mod checks;
mod failure;
mod host;
mod path;
mod resolver;
mod root;
mod serve;
mod standing;
mod steadiness;

use std::net::SocketAddr;

pub use host::Setup;

use self::{
    checks::Checks,
    standing::{Standing, by_tcp_alone},
};
use super::{
    controls::interceptor,
    types::{CheckUp, Finding, SCHEMA_VERSION},
};
use crate::{
    explain::{Fixer, ProblemCode, evidence::Evidence, judge::read_clock, steps},
    input::Server,
    report::{Code, ServerReport},
};

/// Whether one of the host's own name servers gives all that `serve` needs.
pub fn has_a_validating_way(evidence: &Evidence) -> bool {
    let (clock, host) = (read_clock(evidence), &evidence.host);
    let mut servers = host.resolvers.iter().chain(&host.behind_the_stub);
    servers.any(|&server| Standing::of(evidence, server, &clock).is_sound())
}

pub fn gives_changed_answers(evidence: &Evidence, server: SocketAddr) -> bool {
    Standing::of(evidence, server, &read_clock(evidence)).changes_answers()
}

/// A server whose answers are sound by TCP is not what changes them by UDP.
fn blame_the_way(findings: &mut [Finding]) {
    let changes = [ProblemCode::NxdomainRewritten, ProblemCode::DnssecStripped];
    for finding in findings.iter_mut().filter(|finding| changes.contains(&finding.code)) {
        finding.message += " By TCP its answers are sound, so something on the way changes them.";
        finding.fix =
            "Turn off DNS redirection or inspection in your router, or ask your provider to."
                .into();
        finding.who = Fixer::You;
    }
}

/// The probe knows why an encrypted server cannot be reached. The findings `from` on are about one server.
fn name_a_tls_fault_once(findings: &mut Vec<Finding>, from: usize) {
    let causes = [Code::HandshakeFailed, Code::CertificateRejected].map(ProblemCode::Probe);
    let find = |codes: &[ProblemCode]| {
        (from..findings.len()).find(|&at| codes.contains(&findings[at].code))
    };
    if let (Some(effect), Some(cause)) = (find(&[ProblemCode::ResolverUnreachable]), find(&causes))
    {
        findings[cause].severity = findings[effect].severity;
        findings.remove(effect);
    }
}

/// `servers` are the host's, in the order in which it tries them.
pub fn check_up(
    evidence: &Evidence,
    servers: &[Server],
    reports: Vec<ServerReport>,
    setup: Setup,
) -> CheckUp {
    let (clock, mut checks) = (read_clock(evidence), Checks::default());
    let standing = |server| Standing::of(evidence, server, &clock);
    let standings: Vec<_> = servers.iter().map(|server| standing(server.address)).collect();
    let tcp_evidence = by_tcp_alone(evidence);
    let over_tcp: Vec<_> =
        servers.iter().map(|server| Standing::of(&tcp_evidence, server.address, &clock)).collect();
    let root = root::Reach::of(evidence, &clock);
    let is_connected = host::network(evidence, &standings, &root, &mut checks);
    host::settings(evidence, setup, &mut checks);
    if is_connected {
        for (index, one) in standings.iter().enumerate() {
            let report = reports.iter().find(|report| report.is_about(one.server()));
            let known = checks.findings.len();
            one.check(&standings, index, report, &mut checks);
            if over_tcp[index].is_sound() {
                blame_the_way(&mut checks.findings[known..]);
            }
            match report {
                Some(report) => path::check(report, one, &mut checks),
                None if one.resolves() && evidence.host.stub != Some(one.server()) => {
                    path::note_untested(one.server(), &mut checks)
                }
                None => {}
            }
            name_a_tls_fault_once(&mut checks.findings, known);
        }
        root.check(&mut checks);
        host::clock(&clock, &standings, &root, &mut checks);
    }
    let in_the_roots_place = interceptor(evidence).map(standing);
    let offer = serve::best(&serve::Ways {
        evidence,
        clock: &clock,
        servers,
        standings: &standings,
        over_tcp: &over_tcp,
        reports: &reports,
        root: &root,
        interceptor: in_the_roots_place.as_ref(),
    });
    offer.as_ref().inspect(|offer| offer.note_limits(evidence, &mut checks));
    let Checks { mut findings, passed } = checks;
    findings.sort_by_key(|finding| finding.severity);
    CheckUp {
        schema_version: SCHEMA_VERSION,
        findings,
        passed,
        servers: reports,
        serve_validates: offer.as_ref().is_some_and(|offer| offer.merit.validates),
        serve_arguments: offer.map(|offer| offer.arguments),
        steps: steps(evidence, |_| true),
    }
}
