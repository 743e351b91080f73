//! Whether UDP is answered by another machine than the one at the server's address.

use super::{
    contact::Contact,
    experiment::{Experiment, ExperimentOutcome, StageResult, all},
    trial::{ProbeQuery, Purpose, Reply, ReplyWait, SendMethod},
};
use crate::{
    path::{EdnsSupport, Identity, Interception, Reach, Trace},
    wire::{Flags, IcmpKind, Rcode},
};

/// Flows to a pool of servers differ by chance. With two in the pool, this many on each transport
/// all fall apart by transport once in 2,000 probes.
const FLOWS: usize = 6;
const EXPIRIES_TO_BELIEVE: usize = 2;

pub fn examine(
    contact: &Contact<'_>,
    edns: EdnsSupport,
    tcp: Reach,
    trace: Option<&Trace>,
) -> StageResult<Option<Interception>> {
    let mut found = Interception::default();
    let traced = trace.and_then(|trace| trace.hops.last());
    let traced = traced.filter(|hop| hop.address == Some(contact.forms.config.server));
    let hops = traced.map(|hop| hop.hop).or(contact.reply.hop_limit.map(hops_travelled));
    let mut steps = Vec::new();
    if tcp == Reach::Works {
        steps.push(identities(contact, edns).map(|pair| found.identities = pair));
        let is_nearer = hops.map(|hops| is_nearer_than_tcp(contact, hops));
        steps.extend(
            is_nearer.map(|step| step.map(|is| found.nearer_than_tcp = hops.filter(|_| is))),
        );
    }
    if let Some(hop) = traced {
        let is_nearer = is_nearer_than_other_ports(contact, hop.hop);
        steps.push(is_nearer.map(|is| found.nearer_than_host = is.then_some(hop.hop)));
    }
    all(steps)?;
    Ok((found != Interception::default()).then_some(found))
}

/// Counts the server too. Hosts start at 64, 128 or 255.
fn hops_travelled(hop_limit: u8) -> u8 {
    let initial = [64, 128].into_iter().find(|&initial| initial >= hop_limit).unwrap_or(255);
    initial - hop_limit + 1
}

/// Parallel routes differ in length, and more so the longer they are.
fn with_margin(hops: u8) -> u8 {
    hops.saturating_add(hops / 4)
}

fn identity(reply: &Reply) -> Identity {
    Identity {
        recurses: reply.flags.has(Flags::RA),
        is_authoritative: reply.flags.has(Flags::AA),
        refuses: reply.rcode == Rcode::REFUSED,
        nsid: reply.nsid.clone(),
    }
}

/// UDP's and TCP's, if each is steady and they differ.
fn identities(contact: &Contact<'_>, edns: EdnsSupport) -> StageResult<Option<[Identity; 2]>> {
    let forms = &contact.forms;
    let udp = if edns == EdnsSupport::Supported { forms.with_nsid() } else { forms.plain() };
    let shapes = [udp.clone(), udp.by(SendMethod::TCP)];
    all(shapes.iter().map(|shape| contact.try_to_ask(Purpose::Interception, shape)))?;
    let steady = |shape: &ProbeQuery| {
        let mut identities = contact.evidence.replies_to(shape).map(identity);
        identities.next().filter(|first| identities.all(|other| other == *first))
    };
    let [Some(by_udp), Some(by_tcp)] = shapes.each_ref().map(steady) else { return Ok(None) };
    if by_udp == by_tcp {
        return Ok(None);
    }
    let samples = all(shapes.map(|shape| contact.sample(Purpose::Interception, shape, FLOWS)))?;
    Ok(samples.iter().all(|replies| replies.len() >= FLOWS).then_some([by_udp, by_tcp]))
}

fn is_nearer_than_tcp(contact: &Contact<'_>, hops: u8) -> StageResult<bool> {
    let (plain, limit) = (contact.forms.plain(), with_margin(hops));
    let [udp, tcp] =
        [SendMethod::Hop(limit), SendMethod::TcpHop(limit)].map(|via| plain.clone().by(via));
    let replies = all([&udp, &tcp].map(|shape| contact.try_to_ask(Purpose::Interception, shape)))?;
    let has_udp_expired = contact.evidence.of(&udp).any(|seen| seen.icmp().is_some());
    if replies[0].is_none() || replies[1].is_some() || has_udp_expired {
        return Ok(false);
    }
    let control = plain.by(SendMethod::TCP);
    let tcp = Experiment { control: &control, ..contact.experiment(Purpose::Interception, tcp, 2) };
    Ok(tcp.outcome()? == ExperimentOutcome::Lost
        && contact.sample(Purpose::Interception, udp, FLOWS)?.len() >= FLOWS)
}

/// Whether datagrams to a closed port are still on their way where those to DNS are answered.
fn is_nearer_than_other_ports(contact: &Contact<'_>, hops: u8) -> StageResult<bool> {
    let shape = contact.forms.plain().by(SendMethod::ClosedPortHop(with_margin(hops)));
    let tries = contact.evidence.of(&shape).count();
    let errors = || contact.evidence.of(&shape).filter_map(|seen| seen.icmp());
    let expiries = errors().filter(|icmp| icmp.kind == IcmpKind::HopLimitReached).count();
    let is_open = errors().count() == expiries && expiries < EXPIRIES_TO_BELIEVE;
    // One silence may be a router's limit on errors, which the long wait refills.
    if is_open && (tries <= expiries + 1 || contact.evidence.is_awaited(&shape)) {
        return Err(shape.trial(Purpose::Interception).waiting(ReplyWait::Full).into());
    }
    Ok(expiries >= EXPIRIES_TO_BELIEVE)
}

#[cfg(test)]
mod tests {
    #[test]
    fn hops_count_from_the_usual_initial_limits() {
        assert_eq!([64, 63, 117, 255, 1].map(super::hops_travelled), [1, 2, 12, 1, 64]);
    }
}
