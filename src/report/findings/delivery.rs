//! Findings about answers that come in part, from elsewhere, or not at all for a flag.

use super::{FindingContext, purposes};
use crate::{
    input::{printable, spelling},
    path::{BehindServerEvidence, DnssecOk, Identity, TcpFault, Transport},
    probe::judge::{Observation, Outcome, Purpose},
    report::{codes::Code, types::Way},
};

impl FindingContext<'_> {
    /// Returns whether there is one.
    pub(super) fn wrong_source(&mut self) -> bool {
        let source = |seen: &Observation| match seen.outcome {
            Outcome::WrongSource(source) => Some(source),
            _ => None,
        };
        // One may be a stray.
        let Some(other) = self.evidence.observations.iter().filter_map(source).nth(1) else {
            return false;
        };
        let (other, asked) = (spelling(other), spelling(self.server));
        let message = format!(
            "UDP replies come from {other}, though {asked} was asked, so clients discard them."
        );
        self.add(Code::WrongSource, message, |seen| source(seen).is_some()).fixed_by(format!(
            "Have the server listen on {asked} by name and not on a wildcard, or mend the NAT \
             before it. Until then, use {other} as the server, or use TCP."
        ));
        true
    }

    pub(super) fn dnssec_ok(&mut self) {
        let outcome = match self.verdict.dnssec_ok {
            DnssecOk::Untested | DnssecOk::Answered => return,
            DnssecOk::Dropped => "no reply".into(),
            DnssecOk::Rejected(rcode) => rcode.to_string(),
        };
        let message = format!(
            "Queries that ask for DNSSEC (the DO bit) get {outcome}, while the same without it are \
             answered. Validating resolvers cannot work through this."
        );
        self.add(Code::DnssecBlocked, message, purposes(&[Purpose::Dnssec]));
    }

    pub(super) fn delivery(&mut self) {
        let delivery = &self.verdict.delivery;
        let over_tcp = |seen: &Observation| seen.shape.via.is_tcp();
        if let Some(stall) = delivery.tcp_stall {
            let (packet, segment) = (stall.passing_packet, stall.segment);
            let message = format!(
                "A large TCP answer stalls, but comes in packets of {packet} bytes: a link on the \
                 way back drops larger ones, and no ICMP tells the server."
            );
            let fix = format!(
                "Let ICMP \"too big\" messages through, or give the link its right MTU. Until then, \
                 clamp the TCP MSS to {segment} on the router, and keep EDNS sizes at {}.",
                self.safe_size()
            );
            self.add(Code::BlackHole, message, over_tcp).toward(Way::FromServer).fixed_by(fix);
        }
        if let Some(fault) = &delivery.tcp_fault {
            let (code, message) = match fault {
                TcpFault::Truncated { question, records } => (
                    Code::TcpTruncated,
                    format!(
                        "The answer to {question} is truncated over TCP as well (TC, with {records} \
                         records), so TCP cannot bring the rest."
                    ),
                ),
                TcpFault::Error(question, rcode) => (
                    Code::TcpAnswerLost,
                    format!(
                        "The answer to {question} is truncated over UDP, and TCP gets {rcode}."
                    ),
                ),
                TcpFault::Lost(question) => (
                    Code::TcpAnswerLost,
                    format!(
                        "The answer to {question} is truncated over UDP and never comes whole over \
                         TCP, though small answers do."
                    ),
                ),
            };
            self.add(code, message, over_tcp);
        }
        if let Some(partial) = &delivery.partial {
            let (short, whole) =
                if partial.transport == Transport::Udp { ("UDP", "TCP") } else { ("TCP", "UDP") };
            let message = format!(
                "Over {short} the answer to {} has {} records and no TC, while over {whole} it has {}.",
                partial.question, partial.records, partial.whole
            );
            let is_about_it =
                |seen: &Observation| seen.shape.query.question.as_ref() == Some(&partial.question);
            self.add(Code::PartialAnswer, message, is_about_it);
        }
    }

    pub(super) fn behind_server(&mut self) {
        let Some(loss) = &self.verdict.from_server.behind_server else { return };
        let answer = match &loss.question {
            Some(question) => format!("The answer to {question} ({} bytes)", loss.size),
            None => format!("An answer of {} bytes", loss.size),
        };
        let proof = match loss.shown_by {
            BehindServerEvidence::LikeReplyArrives(size) => {
                format!("a reply of {size} bytes from the same server arrives")
            }
            BehindServerEvidence::ServerFails => {
                "the server says SERVFAIL, and has the answer over TCP".into()
            }
            BehindServerEvidence::QuestionHeld => {
                "the server then withholds even a truncated reply, as if it were still waiting"
                    .into()
            }
        };
        let message = format!(
            "{answer} does not come over UDP, but {proof}. So it is lost between that server and \
             its own upstream, and not on the link from here."
        );
        let size = self.safe_size();
        let fix = format!(
            "Run `dnsfit probe` on that server, or lower its EDNS size to {size} (for dnsmasq, \
             edns-packet-max={size})."
        );
        let rests_on = purposes(&[Purpose::ReplySize, Purpose::AnswerSize, Purpose::Forwarding]);
        self.add(Code::FaultBehindServer, message, rests_on).fixed_by(fix);
    }

    pub(super) fn interception(&mut self) {
        let Some(found) = &self.verdict.interception else { return };
        let within = |hops: u8| format!("within {hops} hop{}", if hops == 1 { "" } else { "s" });
        let mut signs = Vec::from_iter(match (found.nearer_than_tcp, found.nearer_than_host) {
            (Some(hops), _) => {
                Some(format!("UDP is answered {}, while TCP has farther to go", within(hops)))
            }
            (None, Some(hops)) => Some(format!(
                "UDP is answered {}, while packets to other ports have farther to go",
                within(hops)
            )),
            (None, None) => None,
        });
        signs.extend(found.identities.as_ref().map(|[udp, tcp]| {
            format!("replies have {} over UDP, but {} over TCP", marks(udp, tcp), marks(tcp, udp))
        }));
        let is_certain = found.nearer_than_tcp.is_some();
        let message = format!(
            "DNS {} intercepted: {}. What this report says of UDP is then about the interceptor.",
            if is_certain { "is" } else { "seems to be" },
            signs.join(", and ")
        );
        self.add(Code::Intercepted, message, purposes(&[Purpose::Interception]))
            .fault_if(is_certain);
    }
}

/// What sets `own` apart from `other`.
fn marks(own: &Identity, other: &Identity) -> String {
    let flags = [
        ("RA", own.recurses, other.recurses),
        ("AA", own.is_authoritative, other.is_authoritative),
        ("REFUSED", own.refuses, other.refuses),
    ];
    let differing = flags.into_iter().filter(|(_, own, other)| own != other);
    let mut marks: Vec<String> = differing
        .map(|(name, is_set, _)| format!("{}{name}", if is_set { "" } else { "no " }))
        .collect();
    if own.nsid != other.nsid {
        let shown =
            |nsid: &Vec<u8>| format!("NSID \"{}\"", printable(&String::from_utf8_lossy(nsid)));
        marks.push(own.nsid.as_ref().map_or("no NSID".into(), shown));
    }
    marks.join(", ")
}
