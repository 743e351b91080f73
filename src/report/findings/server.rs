//! Findings about a server as a whole.

use super::{FindingContext, purposes};
use crate::{
    path::{CheckOutcome, EdnsFailure, EdnsSupport, Fragments, HopOutcome, Placement, Reach},
    probe::judge::{Observation, Outcome, Purpose, untested},
    report::codes::Code,
    wire::{CLASSIC_UDP_SIZE, IcmpKind},
};

fn manner(reach: Reach) -> &'static str {
    match reach {
        Reach::Refused => "is refused",
        Reach::Broken => "brings no usable reply",
        _ => "gets no reply",
    }
}

impl FindingContext<'_> {
    pub(super) fn signatures(&mut self) {
        let failure = |seen: &Observation| match seen.outcome {
            Outcome::Unverified(failure) => Some(failure),
            _ => None,
        };
        if let Some(first) = self.evidence.observations.iter().find_map(failure) {
            let message = format!("TSIG failed, and the reply was discarded: {first}.");
            self.add(Code::TsigFailed, message, |seen| failure(seen).is_some());
        }
    }

    pub(super) fn unreachable(&mut self) {
        let obstacle =
            self.evidence.observations.iter().find_map(|seen| match (&seen.outcome, seen.icmp()) {
                (Outcome::Unsent(kind), _) => {
                    Some(format!("This host cannot send to the server: {kind}."))
                }
                (_, Some(icmp)) if icmp.kind == IcmpKind::Unreachable => {
                    Some(format!("{} says that the server cannot be reached.", icmp.from?))
                }
                _ => None,
            });
        let has_garbage =
            self.evidence.observations.iter().any(|seen| seen.outcome == Outcome::Damaged);
        let message = match (self.verdict.udp, self.verdict.tcp) {
            (Some(Reach::Silent), Some(Reach::Broken)) if !has_garbage => {
                "UDP gets no reply, and TCP is closed unanswered: the server's access list may exclude this host.".into()
            }
            (Some(Reach::Broken), _) | (_, Some(Reach::Broken)) => {
                "Something answers here, but not with DNS.".into()
            }
            (Some(Reach::Refused), _) => {
                "Nothing listens on this port: the host refuses it.".into()
            }
            _ => obstacle
                .unwrap_or_else(|| "The server answers neither over UDP nor over TCP.".into()),
        };
        self.add(Code::Unreachable, message, |_| true);
    }

    pub(super) fn udp(&mut self) {
        if let Some(udp) = self.verdict.udp.filter(|&udp| udp != Reach::Works) {
            let message = format!("UDP {}, while TCP works.", manner(udp));
            self.add(Code::UdpBlocked, message, purposes(&[Purpose::Contact, Purpose::Control]));
        }
    }

    pub(super) fn tcp(&mut self) {
        if let Some(tcp) = self.verdict.tcp.filter(|&tcp| tcp != Reach::Works) {
            let message = format!(
                "TCP {}, so an answer that is truncated over UDP cannot be had.",
                manner(tcp)
            );
            let code = if tcp == Reach::Refused { Code::TcpRefused } else { Code::TcpBlocked };
            let back = &self.verdict.from_server;
            let is_needed = back.truncation.is_some()
                || back.lost_answer.is_some()
                || back.smallest_lost.is_some();
            self.add(code, message, |seen| seen.shape.via.is_tcp()).fault_if(is_needed);
        }
    }

    pub(super) fn edns(&mut self) {
        let rests_on = purposes(&[Purpose::Contact, Purpose::Edns]);
        if self.verdict.edns_failure == EdnsFailure::Echoed {
            let message = "The reply to a query with EDNS is that query, OPT record and all, with \
                           the answer appended. Strict clients discard it as malformed.";
            let finding = self.add(Code::EdnsUnsupported, message, rests_on);
            finding.fixed_by("Upgrade or replace the proxy. Until then, ask it without EDNS, as `dnsfit serve` does.");
            return finding.fault_if(true);
        }
        let is_dropped = self.verdict.edns_failure == EdnsFailure::Dropped;
        let (code, message) = match (self.verdict.edns, is_dropped) {
            (EdnsSupport::Unsupported, true) => {
                (Code::EdnsUnsupported, "Queries with EDNS get no reply, while plain ones do.")
            }
            (EdnsSupport::Unsupported, false) => (
                Code::EdnsUnsupported,
                "The server does not speak EDNS, so UDP answers end at 512 bytes.",
            ),
            (EdnsSupport::OptionsRejected, true) => (
                Code::OptionsRejected,
                "Queries with an EDNS option get no reply, while those without do.",
            ),
            (EdnsSupport::OptionsRejected, false) => (
                Code::OptionsRejected,
                "The server rejects an unknown EDNS option, which it should ignore.",
            ),
            _ => return,
        };
        self.add(code, message, rests_on).fault_if(is_dropped);
    }

    pub(super) fn checks(&mut self) {
        let checks = self.verdict.checks.iter();
        let failed = checks
            .filter(|check| matches!(check.outcome, CheckOutcome::Fail | CheckOutcome::NoReply));
        let names: Vec<_> = failed.map(|check| check.name.as_str()).collect();
        if !names.is_empty() {
            let message = format!("These checks failed: {}.", names.join(", "));
            self.add(Code::CheckFailed, message, purposes(&[Purpose::Check]));
        }
    }

    pub(super) fn oddities(&mut self) {
        let verdict = self.verdict;
        let excess = |seen: &Observation| {
            let advertised = seen
                .shape
                .query
                .edns
                .as_ref()
                .map_or(0, |edns| edns.udp_size)
                .max(CLASSIC_UDP_SIZE);
            let len = seen.reply().filter(|_| !seen.shape.via.is_tcp())?.len;
            (len > advertised).then_some((len, advertised))
        };
        if let Some((len, advertised)) = self.evidence.observations.iter().filter_map(excess).max()
        {
            let message = format!(
                "The server sent {len} bytes over UDP to a query that allowed {advertised}."
            );
            self.add(Code::OversizedReplies, message, |seen| excess(seen).is_some());
        }
        if !verdict.is_finished {
            let message = match verdict.has_gone_silent {
                true => {
                    "The server stopped answering even small queries, so the probe could not finish."
                }
                false => {
                    "The probe did not finish: it was stopped, its time ran out, or too few queries were answered."
                }
            };
            let message = format!(
                "{message} Left untested, or tested only in part: {}.",
                untested(self.config, self.evidence).join(", ")
            );
            self.add(Code::Unfinished, message, purposes(&[Purpose::Contact, Purpose::Control]))
                .fault_if(verdict.has_gone_silent);
        }
        if verdict.controls_lost > 0 {
            let message = format!(
                "{} of {} small queries went unanswered, through loss or a rate limit. The verdict allows for that.",
                verdict.controls_lost, verdict.controls_sent
            );
            self.add(Code::PacketLoss, message, purposes(&[Purpose::Control]));
        }
        if let Some(substitute) = &verdict.substitute_question {
            let given = &self.config.question;
            let message = format!(
                "{given} got no timely reply, so the probe asked for {substitute} instead."
            );
            self.add(Code::QuestionUnanswered, message, purposes(&[Purpose::Contact]));
        }
        for prefix in verdict.nat64.iter().flatten() {
            let message = format!("The server does DNS64 with the prefix {prefix}.");
            self.add(Code::Dns64, message, purposes(&[Purpose::Dns64]));
        }
    }

    pub(super) fn trace(&mut self) {
        let Some(trace) = &self.verdict.trace else { return };
        let name = |number: u8| {
            let address =
                trace.hops.iter().find(|hop| hop.hop == number).and_then(|hop| hop.address);
            address.map_or("this host".into(), |address| format!("hop {number} ({address})"))
        };
        let last = trace.last_reached.unwrap_or(0);
        let next =
            trace.hops.iter().find(|hop| hop.hop > last && hop.fragments == HopOutcome::Lost);
        let (code, message) = match trace.placement {
            Placement::NothingToPlace => return,
            Placement::Placed => {
                let (last, next) =
                    (name(last), next.map_or("the server".into(), |hop| name(hop.hop)));
                let filter = match self.verdict.to_server.fragments {
                    Fragments::Blocked => "the filter",
                    _ => "what drops them, as fragments or for their size,",
                };
                let message = format!(
                    "Fragments reach {last}, but not {next}: {filter} is on one of them, or between."
                );
                (Code::FilterPlaced, message)
            }
            Placement::Unplaced => {
                let message = "The trace cannot place the filter. Routers report only first fragments, and \
                               none was seen to lose those; the later ones may be dropped anywhere.";
                (Code::FilterUnplaced, message.into())
            }
        };
        self.add(code, message, |seen| seen.shape.via.awaits_icmp());
    }
}
