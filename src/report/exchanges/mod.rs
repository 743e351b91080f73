//! The report's evidence: each exchange, as data and as a table.

mod dig;

use std::{net::IpAddr, time::Duration};

use schemars::JsonSchema;
use serde::Serialize;

pub use self::dig::DigArguments;
use super::layout::{table, word};
use crate::{
    path::Transport,
    probe::judge::{Observation, Outcome, Purpose, SendMethod, SizeUnderTest},
    wire::{Edns, Fragmentation, IcmpKind, SegmentSize},
};

/// One query, and what came of it.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Exchange {
    #[schemars(with = "String")]
    pub purpose: Purpose,
    pub transport: Transport,
    /// How it was sent, if not in the ordinary way.
    pub method: Option<&'static str>,
    pub hop_limit: Option<u8>,
    /// NAME/TYPE.
    pub question: Option<String>,
    /// The size advertised; null without EDNS.
    pub edns_size: Option<u16>,
    /// Whether the DO bit was set.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub dnssec_ok: bool,
    /// DNS bytes.
    pub sent_bytes: u16,
    /// The size of reply that the responder was asked for.
    pub requested_bytes: Option<u16>,
    /// DNS bytes.
    pub received_bytes: Option<u16>,
    /// The largest IP packet of a reply that came in fragments.
    pub fragment_bytes: Option<u16>,
    pub outcome: &'static str,
    pub rcode: Option<String>,
    /// The sender of an ICMP error.
    pub icmp_from: Option<IpAddr>,
    /// Since the probe began.
    pub sent_at_ms: f64,
    pub round_trip_ms: Option<f64>,
    /// `None` if dig cannot send it.
    #[serde(skip)]
    pub dig: Option<DigArguments>,
}

pub fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

impl From<&Observation> for Exchange {
    fn from(seen: &Observation) -> Self {
        let (shape, reply) = (&seen.shape, seen.reply());
        let transport = if shape.via.is_tcp() { Transport::Tcp } else { Transport::Udp };
        let is_ordinary = matches!(shape.via, SendMethod::Udp | SendMethod::Tcp(_));
        Self {
            dig: DigArguments::new(&shape.query, transport).filter(|_| is_ordinary),
            purpose: seen.purpose,
            transport,
            method: method(shape.via),
            hop_limit: match shape.via {
                SendMethod::Hop(limit)
                | SendMethod::TcpHop(limit)
                | SendMethod::ClosedPortHop(limit) => Some(limit),
                _ => None,
            },
            question: shape.query.question.as_ref().map(ToString::to_string),
            edns_size: shape.query.edns.as_ref().map(|edns| edns.udp_size),
            dnssec_ok: (shape.query.edns.as_ref())
                .is_some_and(|edns| edns.flags & Edns::DNSSEC_OK != 0),
            sent_bytes: seen.query_len,
            requested_bytes: if let Some(SizeUnderTest::Reply(size)) = shape.mark {
                Some(size)
            } else {
                None
            },
            received_bytes: reply.map(|reply| reply.len),
            fragment_bytes: reply.and_then(|reply| reply.fragment_size),
            outcome: outcome(&seen.outcome),
            rcode: reply.map(|reply| reply.rcode.to_string()),
            icmp_from: seen.icmp().and_then(|icmp| icmp.from),
            sent_at_ms: millis(seen.sent_at),
            round_trip_ms: seen.round_trip.map(millis),
        }
    }
}

pub fn method(via: SendMethod) -> Option<&'static str> {
    Some(match via {
        SendMethod::Udp
        | SendMethod::Hop(_)
        | SendMethod::TcpHop(_)
        | SendMethod::Tcp(SegmentSize::Safe) => return None,
        SendMethod::UdpNarrow => "narrow",
        SendMethod::Crafted(Fragmentation::None) => "raw",
        SendMethod::Crafted(Fragmentation::InOrder) => "cut",
        SendMethod::Crafted(Fragmentation::LastFirst) => "cut-reversed",
        SendMethod::ClosedPort(_) | SendMethod::ClosedPortHop(_) => "closed-port",
        SendMethod::Tcp(SegmentSize::Least) => "small-segments",
        SendMethod::Tcp(SegmentSize::Full) => "full-segments",
    })
}

fn outcome(outcome: &Outcome) -> &'static str {
    match outcome {
        Outcome::Reply(reply) if reply.is_truncated() => "truncated",
        Outcome::Reply(_) => "answered",
        Outcome::Silence => "silent",
        Outcome::Pending => "not-awaited",
        Outcome::Refused => "refused",
        Outcome::Closed => "closed",
        Outcome::Damaged | Outcome::EchoedQuery => "damaged",
        Outcome::WrongSource(_) => "wrong-source",
        Outcome::Unverified(_) => "bad-signature",
        Outcome::Unsent(_) => "unsent",
        Outcome::Icmp(icmp) => match icmp.kind {
            IcmpKind::PortUnreachable => "port-unreachable",
            IcmpKind::TooBig => "too-big",
            IcmpKind::HopLimitReached => "hop-limit",
            IcmpKind::Unreachable => "unreachable",
        },
    }
}

/// Made-up names are long, and only their ends say anything.
fn shortened(question: &str) -> String {
    const SHOWN: usize = 40;
    let skipped = question.len().saturating_sub(SHOWN);
    match question.get(skipped..).filter(|_| skipped > SHOWN / 2) {
        Some(end) => format!("...{end}"),
        None => question.into(),
    }
}

pub fn render(exchanges: &[Exchange]) -> String {
    let rows = exchanges.iter().enumerate().map(|(index, exchange)| {
        let joined = |parts: &[Option<String>]| {
            parts.iter().flatten().cloned().collect::<Vec<_>>().join(" ")
        };
        let how = exchange
            .method
            .map(str::to_owned)
            .or(exchange.hop_limit.map(|hop| format!("ttl {hop}")));
        let rcode = exchange.rcode.clone().filter(|rcode| rcode != "NOERROR");
        let in_fragments = exchange.fragment_bytes.map(|_| "frag".into());
        let awaited = exchange.requested_bytes.map(|size| format!("({size})"));
        [
            index.to_string(),
            word(exchange.purpose),
            joined(&[Some(word(exchange.transport)), how]),
            exchange.sent_bytes.to_string(),
            joined(&[
                Some(exchange.edns_size.map_or("-".into(), |size| size.to_string())),
                exchange.dnssec_ok.then(|| "do".into()),
            ]),
            joined(&[
                exchange.received_bytes.map(|size| size.to_string()).or(awaited),
                in_fragments,
            ]),
            exchange.round_trip_ms.map_or(String::new(), |ms| format!("{ms:.1}")),
            joined(&[
                Some(exchange.outcome.into()),
                rcode,
                exchange.icmp_from.map(|ip| ip.to_string()),
            ]),
            shortened(exchange.question.as_deref().unwrap_or_default()),
        ]
    });
    table(["#", "purpose", "via", "sent", "edns", "received", "ms", "outcome", "question"], rows)
}
