//! The way from this host to name servers in general.

use std::collections::BTreeSet;

use super::problem::called;
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, TrailEnd, Way},
        types::{Fixer, Impact, Problem},
    },
    path::Family,
};

const FAMILIES: [(Family, &str); 2] = [(Family::V4, "IPv4"), (Family::V6, "IPv6")];
/// Loss on the way to so many zones is on the part that they share.
const LOSSY_ZONES: usize = 3;

fn controls(evidence: &Evidence) -> impl Iterator<Item = &Exchange> {
    FAMILIES.into_iter().flat_map(|(family, _)| evidence.root_controls(family))
}

fn is(evidence: &Evidence, way: Way) -> bool {
    FAMILIES.iter().any(|(family, _)| evidence.way(*family) == way)
}

pub fn interception(evidence: &Evidence) -> Option<Problem> {
    let (family, _) =
        FAMILIES.into_iter().find(|(family, _)| evidence.way(*family) == Way::Intercepted)?;
    Some(intercepted(evidence, family))
}

pub fn intercepted(evidence: &Evidence, family: Family) -> Problem {
    let message = "This network intercepts DNS: a resolver answers queries that are sent to the root's servers. Whichever server you name on port 53, you get that resolver's answers.";
    let fix = "Turn off DNS redirection in your router, or ask your provider to. An encrypted resolver (tls:// or https://) gets past it. To check the zone's servers, run this from another network.";
    let problem = Problem::new(ProblemCode::DnsIntercepted, Fixer::You, message, fix);
    problem.with(Impact::Likely).citing(evidence.root_controls(family))
}

/// Why the walk has not come to its end, if no zone is to blame.
pub fn unfinished(evidence: &Evidence) -> Option<Problem> {
    let message = match evidence.trail.visits.last() {
        _ if !matches!(evidence.trail.end, TrailEnd::Unfinished) => return None,
        Some(last) => format!(
            "The way beyond {} was not checked, since it is longer than dnsfit follows.",
            called(last.zone())
        ),
        None => {
            let why = match () {
                () if is(evidence, Way::Intercepted) => "a resolver answers in their place",
                () if is(evidence, Way::Lame) => {
                    "what answers at the root's addresses is not the root. This network may filter DNS, or the hints may be wrong"
                }
                () if is(evidence, Way::Silent) => {
                    "the root does not answer. Many networks let only their own resolver out"
                }
                () => "this host has no route to the root",
            };
            format!("No zone's servers could be asked from here: {why}.")
        }
    };
    let impact = if is(evidence, Way::Intercepted) { Impact::Repeats } else { Impact::Harmless };
    Some(Problem::not_checked(message).with(impact).citing(controls(evidence)))
}

/// Most resolvers turn to the other version soon enough, so it is mentioned only on request.
pub fn silent_ip_version(evidence: &Evidence) -> Option<Problem> {
    let (family, version) =
        FAMILIES.into_iter().find(|(family, _)| evidence.way(*family) == Way::Silent)?;
    let message = format!(
        "This host has a route for {version}, and the root does not answer over it. Servers were not checked over {version}, and a resolver here loses time on them."
    );
    let fix = format!("Mend {version} on this network, or turn it off in the resolver.");
    let problem =
        Problem::new(ProblemCode::IpVersionSilent, Fixer::You, message, fix).with(Impact::Note);
    evidence.reaches_the_root().then(|| problem.citing(evidence.root_controls(family)))
}

pub fn packet_loss(evidence: &Evidence) -> Option<Problem> {
    let answered = || {
        evidence
            .exchanges
            .iter()
            .filter(|exchange| exchange.zone.is_some() && exchange.reply().is_some())
    };
    let repeated = || answered().filter(|exchange| exchange.lost > 0);
    let zones: BTreeSet<_> = repeated().map(|exchange| &exchange.zone).collect();
    let message = format!(
        "{} of {} queries needed a second try, across {} zones. So the loss is probably near this host.",
        repeated().count(),
        answered().count(),
        zones.len()
    );
    let problem = Problem::new(
        ProblemCode::PacketLoss,
        Fixer::You,
        message,
        "Check this host's link and your router; dnsfit probe measures the loss.",
    );
    (zones.len() >= LOSSY_ZONES).then(|| problem.with(Impact::Possible).citing(repeated()))
}

pub fn no_network(evidence: &Evidence) -> Option<Problem> {
    let has_heard_anyone = controls(evidence).any(|exchange| exchange.reply().is_some());
    let is_cut_off = evidence.host.is_offline || controls(evidence).next().is_none();
    let message = match evidence.host.is_offline {
        true => "This host is not connected: its network link is down, or has no address.",
        false => "This host has no route to the Internet.",
    };
    let fix = "Plug in the cable or join the Wi-Fi, and check that this host gets an address and a default route.";
    let problem =
        Problem::new(ProblemCode::NoNetwork, Fixer::You, message, fix).with(Impact::Fatal);
    (is_cut_off && !has_heard_anyone).then(|| problem.citing(controls(evidence)))
}
