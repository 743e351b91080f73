//! This host's routes, settings and clock.

use super::{
    checks::Checks,
    root::Reach,
    standing::{Signatures, Standing},
};
use crate::{
    doctor::{
        controls::FAMILIES,
        resolv_conf::{Readers, ResolvConf},
        types::Part,
    },
    explain::{
        Fixer, Problem, ProblemCode,
        evidence::{Evidence, Way},
        judge::{Clock, dns_left_out, no_network, silent_ip_version},
    },
    path::Family,
    report::Severity,
};

/// Where the name servers have come from.
#[derive(Clone, Copy)]
pub enum Setup {
    ResolvConf(ResolvConf),
    CommandLine,
}

/// Returns whether the other checks can tell anything.
pub fn network(
    evidence: &Evidence,
    standings: &[Standing<'_>],
    root: &Reach<'_>,
    checks: &mut Checks,
) -> bool {
    if let Some(problem) = no_network(evidence).filter(|_| !root.answers()) {
        if !standings.iter().any(Standing::resolves) {
            checks.find(Severity::Fault, Part::Host, problem);
            return false;
        }
        checks.note(
            Part::Host,
            ProblemCode::NoRoute,
            None,
            "This host has no route to the root, and its name server needs none.",
        );
        return true;
    }
    let is_hinted = |family| {
        evidence
            .delegations
            .values()
            .flat_map(|root| root.glue())
            .any(|root| Family::of(root) == family)
    };
    let versions = |is_routed: bool| -> Vec<_> {
        let hinted = FAMILIES.into_iter().filter(|(family, _)| is_hinted(*family));
        hinted
            .filter(|(family, _)| (evidence.way(*family) != Way::Untried) == is_routed)
            .map(|(_, name)| name)
            .collect()
    };
    let lacking =
        versions(false).first().map_or(String::new(), |name| format!(", and none for {name}"));
    match silent_ip_version(evidence) {
        Some(problem) => checks.find(Severity::Warning, Part::Host, problem),
        None => checks.pass(
            Part::Host,
            None,
            format!("This host has a route for {}{lacking}.", versions(true).join(" and ")),
        ),
    }
    true
}

/// What keeps programs from seeing the servers that the file is meant to name.
fn unusable(file: ResolvConf) -> Option<(Severity, Problem)> {
    let (is_fatal, code, message, fix) = match (file.readers, file.ignored_line) {
        (Readers::Everybody, None) => return None,
        (Readers::Everybody, Some(line)) => (
            file.servers == 0,
            ProblemCode::NameServerIgnored,
            format!("Programs ignore the server on line {line} of /etc/resolv.conf."),
            "Begin the line with nameserver, give one IP address without a port, and save the file with Unix line ends.",
        ),
        (readers, _) => (
            readers == Readers::OnlyOthers,
            ProblemCode::ResolvConfUnreadable,
            "Not all users may read /etc/resolv.conf, and their programs ask 127.0.0.1.".into(),
            "Run: sudo chmod a+r /etc/resolv.conf",
        ),
    };
    let severity = if is_fatal { Severity::Fault } else { Severity::Warning };
    Some((severity, Problem::new(code, Fixer::You, message, fix)))
}

pub fn settings(evidence: &Evidence, setup: Setup, checks: &mut Checks) {
    let unusable = if let Setup::ResolvConf(file) = setup { unusable(file) } else { None };
    let is_unusable = unusable.is_some();
    unusable.into_iter().for_each(|(severity, problem)| checks.find(severity, Part::Host, problem));
    let (host, used) = (&evidence.host, evidence.host.resolvers.len());
    let mut warn = |code, message: String, fix: &str| {
        checks.find(Severity::Warning, Part::Host, Problem::new(code, Fixer::You, message, fix));
    };
    let mut named = None;
    match (setup, host.stub, host.behind_the_stub.len()) {
        _ if is_unusable => {}
        (Setup::CommandLine, ..) => {}
        (Setup::ResolvConf(ResolvConf { servers: 0, .. }), ..) => warn(
            ProblemCode::NoNameServer,
            "/etc/resolv.conf names no server, so programs ask 127.0.0.1.".into(),
            "Add a nameserver line, or mend the network settings that write that file.",
        ),
        (Setup::ResolvConf(ResolvConf { servers: listed, .. }), ..) if listed > used => warn(
            ProblemCode::TooManyNameServers,
            format!(
                "/etc/resolv.conf names {listed} servers, and programs use only the first {used}."
            ),
            "Remove the others, or put the ones that you need first.",
        ),
        (_, Some(_), 0) => warn(
            ProblemCode::NoNameServer,
            "/etc/resolv.conf names systemd-resolved, which lists no server of its own.".into(),
            "Check that it runs, and look at `resolvectl status`.",
        ),
        (_, Some(_), behind) => {
            named = Some(format!(
                "/etc/resolv.conf names systemd-resolved, which has {}.",
                servers(behind)
            ))
        }
        (_, None, _) => named = Some(format!("/etc/resolv.conf names {}.", servers(used))),
    }
    named.into_iter().for_each(|message| checks.pass(Part::Host, None, message));
    match dns_left_out(evidence) {
        Some(problem) => checks.find(Severity::Fault, Part::Host, problem),
        None => checks.pass(Part::Host, None, "/etc/nsswitch.conf has programs use DNS."),
    }
}

fn servers(count: usize) -> String {
    format!("{count} server{}", if count == 1 { "" } else { "s" })
}

pub fn clock(clock: &Clock, standings: &[Standing<'_>], root: &Reach<'_>, checks: &mut Checks) {
    let mut copies = standings.iter().map(|one| one.signatures).chain([root.signatures]);
    match &clock.problem {
        Some(problem) => checks.find(Severity::Fault, Part::Host, problem.clone()),
        None if copies.any(|signatures| signatures == Signatures::Valid) => {
            checks.pass(Part::Host, None, "The root's signatures are valid by this host's clock.");
        }
        None => checks.note(
            Part::Host,
            ProblemCode::NotChecked,
            None,
            "The clock was not checked, since no valid signature came.",
        ),
    }
}
