//! Puts a verdict into words.

mod context;
mod delivery;
mod server;
mod sizes;
mod untested;

use std::net::SocketAddr;

use self::context::{FindingContext, purposes};
use super::{
    Finding, ServerReport,
    codes::{self, Code},
    types::Way,
};
use crate::{
    path::{Fragments, Mode, Reach, Verdict},
    probe::judge::{Evidence, ProbeConfig},
};

pub fn about(
    server: SocketAddr,
    config: &ProbeConfig,
    verdict: &Verdict,
    evidence: &Evidence,
) -> Vec<Finding> {
    let mut context = FindingContext { server, config, verdict, evidence, findings: Vec::new() };
    context.signatures();
    let is_udp_explained = context.wrong_source();
    if verdict.is_reachable() {
        context.interception();
        context.behind_server();
        context.untested();
        context.direction(Way::ToServer, &verdict.to_server);
        context.direction(Way::FromServer, &verdict.from_server);
        context.delivery();
        if !is_udp_explained {
            context.udp();
        }
        context.tcp();
        context.edns();
        context.dnssec_ok();
        context.checks();
        context.oddities();
        context.trace();
    } else if context.findings.is_empty() {
        context.unreachable();
    }
    let size = context.safe_size().to_string();
    for fix in context.findings.iter_mut().filter_map(|finding| finding.fix.as_mut()) {
        *fix = fix.replace(codes::SIZE, &size);
    }
    if verdict.mode().is_some_and(|(mode, _)| mode == Mode::FRAGMENTS) {
        let about_fragments = |finding: &&mut Finding| {
            matches!(finding.code, Code::FragmentsBlocked | Code::FragmentsUnreliable)
        };
        for finding in context.findings.iter_mut().filter(about_fragments) {
            finding.fixed_by("Mend TCP first. Until then keep EDNS sizes large: fragments are the only way that large answers come.");
        }
    }
    context.findings.sort_by_key(|finding| finding.severity);
    context.findings
}

/// Paths to different hosts have little in common but their start.
pub fn shared_faults(servers: &[ServerReport]) -> Vec<Finding> {
    let is_any_reachable = servers.iter().any(ServerReport::is_reachable);
    let judged = servers.iter().filter(|server| server.is_reachable() || !is_any_reachable);
    let mut codes = Vec::new();
    for &code in Code::OF_THE_PATH {
        let has_fault = |server: &ServerReport| {
            // A refusal has come all the way back, so the path is not to blame.
            ![server.udp, server.tcp].contains(&Reach::Refused)
                && server.faults().any(|fault| fault.code == code)
        };
        // A server whose fragments could not be tested neither shares that fault nor lacks it.
        let is_untested = |server: &ServerReport| {
            matches!(code, Code::FragmentsBlocked | Code::FragmentsUnreliable)
                && [&server.to_server, &server.from_server]
                    .iter()
                    .all(|way| way.fragments == Fragments::Unknown)
        };
        let questions = || judged.clone().filter(|server| !is_untested(server));
        // The addresses of one name may be one host, with the fault at its own end.
        let host =
            |server: &ServerReport| server.name.clone().unwrap_or(server.address.to_string());
        let first = questions().next().map(host);
        if questions().all(has_fault) && questions().any(|server| Some(host(server)) != first) {
            codes.push((code, questions().count()));
        }
    }
    let describe = |(code, count): (Code, usize)| {
        Code::SharedFault.finding(format!(
            "The {count} servers that could be tested for it all show {}, so the cause is probably \
             near this host.",
            code.name()
        ))
    };
    codes.into_iter().map(describe).collect()
}
