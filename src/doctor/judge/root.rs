//! Whether this host can ask the root itself.

use super::{checks::Checks, standing::Signatures};
use crate::{
    doctor::{
        controls::{FAMILIES, root_soa},
        types::Part,
    },
    explain::{
        Fixer, Problem, ProblemCode,
        evidence::{Evidence, Exchange, Form, Manner, Way},
        judge::{Clock, Origin, Replay, interception},
    },
    report::Severity,
    wire::Response,
};

/// The ways on which the root has answered.
pub struct Reach<'a> {
    evidence: &'a Evidence,
    pub by_udp: bool,
    pub by_tcp: bool,
    pub signatures: Signatures,
}

fn signed_soas(evidence: &Evidence) -> impl Iterator<Item = &Exchange> {
    evidence.exchanges.iter().filter(|exchange| {
        exchange.request.manner == Manner::Iterative && exchange.request.question == root_soa()
    })
}

impl<'a> Reach<'a> {
    pub fn of(evidence: &'a Evidence, clock: &Clock) -> Self {
        let soas = || {
            signed_soas(evidence)
                .filter(|exchange| exchange.whole().is_some() && exchange.has_the_roots_soa())
        };
        let (by_udp, replay) = (
            evidence.reaches_the_root(),
            Replay::new(evidence, Origin::NameServers, clock.unix_time),
        );
        // A resolver begins with UDP, so what comes that way counts.
        let first = soas()
            .min_by_key(|exchange| exchange.request.form == Form::Tcp)
            .and_then(Exchange::whole);
        let response = first.map(|sections| Response::from_sections(&root_soa(), sections.clone()));
        Self {
            evidence,
            by_udp,
            by_tcp: soas().any(|exchange| exchange.request.form == Form::Tcp),
            signatures: Signatures::of(&replay, &root_soa(), response.as_ref()),
        }
    }

    pub fn answers(&self) -> bool {
        self.by_udp || self.by_tcp
    }

    pub fn check(&self, checks: &mut Checks) {
        let evidence = self.evidence;
        let is = |way| FAMILIES.iter().any(|(family, _)| evidence.way(*family) == way);
        let millis = evidence.least_round_trip().as_millis().max(1);
        let mut note = |code, message: &str| {
            let controls = FAMILIES.iter().flat_map(|(family, _)| evidence.root_controls(*family));
            let problem = Problem::new(code, Fixer::Unknown, message, "")
                .citing(controls.chain(signed_soas(evidence)));
            checks.find(Severity::Info, Part::Root, problem);
        };
        match (interception(evidence), self.by_udp, self.by_tcp) {
            (Some(problem), ..) => {
                let fix = "Turn off DNS redirection in your router, or ask your provider to. An encrypted resolver (tls:// or https://) gets past it.".into();
                return checks.find(Severity::Warning, Part::Root, Problem { fix, ..problem });
            }
            (None, true, true) => checks.pass(
                Part::Root,
                None,
                format!("The root answers by UDP and TCP, in {millis} ms."),
            ),
            (None, true, false) => {
                note(ProblemCode::RootTcpBlocked, "The root answers by UDP, but not by TCP.")
            }
            (None, false, true) => {
                note(ProblemCode::RootUdpBlocked, "The root answers by TCP, but not by UDP.")
            }
            (None, false, false) if is(Way::Lame) => note(
                ProblemCode::RootUnreachable,
                "What answers at the root's addresses is not the root.",
            ),
            (None, false, false) if is(Way::Silent) => note(
                ProblemCode::RootUnreachable,
                "The root does not answer. Many networks let only their resolver out.",
            ),
            (None, false, false) => {}
        }
        if self.by_udp {
            checks.pass(Part::Root, None, "Nothing intercepts queries on the way to the root.");
        }
        let (code, message, fix) = match self.signatures {
            Signatures::Stripped => (
                ProblemCode::DnssecStripped,
                "The root's records come without signatures, even from its own servers.",
                "Turn off DNS inspection in the firewall or router, or use an encrypted resolver (tls:// or https://).",
            ),
            Signatures::Bogus => (
                ProblemCode::RootKeysUnknown,
                "The root's own records do not validate against the trust anchors.",
                "If this network has a root of its own, name its key with --trust-anchor. Otherwise update dnsfit, and distrust this network if that does not help.",
            ),
            Signatures::Valid | Signatures::Unknown => return,
        };
        checks.find(
            Severity::Warning,
            Part::Root,
            Problem::new(code, Fixer::You, message, fix).citing(signed_soas(evidence)),
        );
    }
}
