//! What the probe has found, as a part of the check-up.

use std::net::SocketAddr;

use super::{
    checks::Checks,
    standing::{Signatures, Standing},
    steadiness::SporadicFailures,
};
use crate::{
    doctor::types::Part,
    explain::{Fixer, Problem, ProblemCode, judge::interception},
    input::spelling,
    path::Fragments,
    report::{Code, ServerReport, Severity},
};

pub fn note_untested(server: SocketAddr, checks: &mut Checks) {
    checks.note(
        Part::Path,
        ProblemCode::NotChecked,
        Some(server.ip()),
        format!("The path to {} was not tested in the time.", spelling(server)),
    );
}

/// Of a server that does not resolve, only the path's own faults are news.
pub fn check(report: &ServerReport, standing: &Standing<'_>, checks: &mut Checks) {
    let (resolves, evidence) = (standing.resolves(), standing.evidence);
    let is_unreliable = SporadicFailures::of(standing, Some(report)).is_some();
    let (name, address, known) = (report.label(), Some(report.address), checks.findings.len());
    for finding in &report.findings {
        let is_said_already = match finding.code {
            Code::Unreachable => true,
            Code::Intercepted => interception(evidence).is_some(),
            Code::FaultBehindServer => !resolves,
            Code::PartialAnswer if standing.signatures == Signatures::Stripped => true,
            // Its errors look like these.
            Code::EdnsUnsupported | Code::OptionsRejected | Code::DnssecBlocked => is_unreliable,
            _ => is_unreliable && !finding.is_of_the_path(),
        };
        if finding.severity == Severity::Info || is_said_already {
            continue;
        }
        let (part, who) = match finding.code {
            Code::Unfinished | Code::LargeQueriesLost | Code::PacketLoss => {
                (Part::Path, Fixer::Unknown)
            }
            _ if finding.is_of_the_path() => (Part::Path, Fixer::You),
            _ => (Part::NameServer, Fixer::ResolverOperator),
        };
        let fix = match finding.code {
            Code::Unfinished | Code::LargeQueriesLost => {
                format!("Run dnsfit probe {name} for more.")
            }
            _ => finding.fix.clone().unwrap_or_default(),
        };
        let problem = Problem::new(
            ProblemCode::Probe(finding.code),
            who,
            format!("{name}: {}", finding.message),
            fix,
        );
        // A server that limits its rate stops the probe, and serves programs well.
        let is_harmless = finding.code == Code::Unfinished && resolves;
        checks.find(
            if is_harmless { Severity::Warning } else { finding.severity },
            part,
            problem.at(address),
        );
    }
    let is_clean = checks.findings[known..]
        .iter()
        .all(|finding| finding.part != Part::Path || finding.severity != Severity::Fault);
    if !resolves || !is_clean && report.from_server.complete == Some(true) {
        return;
    }
    let back = &report.from_server;
    match (back.largest_payload, back.complete) {
        _ if back.fragments == Fragments::Pass => checks.pass(
            Part::Path,
            address,
            format!("Large answers from {name} arrive, in fragments too."),
        ),
        (Some(largest), Some(true)) if report.faults().next().is_none() => checks.pass(
            Part::Path,
            address,
            format!("Answers from {name} arrive, up to {largest} bytes at least."),
        ),
        (_, Some(true)) => {}
        (Some(largest), _) => checks.note(
            Part::Path,
            ProblemCode::NotChecked,
            address,
            format!("Answers from {name} were tested only up to {largest} bytes."),
        ),
        (None, _) => checks.note(
            Part::Path,
            ProblemCode::NotChecked,
            address,
            format!("Large answers from {name} were not tested."),
        ),
    }
}
