//! The report on a server that is reached over TLS or HTTPS.

use super::{
    Direction, Finding, ServerReport, Severity,
    codes::Code,
    exchanges::{DigArguments, Exchange, method, millis},
    types::{EncryptedReport, StepResult},
};
use crate::{
    input::Server,
    path::{DirectionVerdict, EdnsSupport, LimitedBy, Mode, Reach, Transport},
    probe::{
        encrypted::{EncryptedExchange, LARGE_SIZE, NoReply},
        judge::{Purpose, SendMethod},
    },
    wire::{
        CertificateFault, Edns, Encryption, HandshakeFailure, Query, Rcode, SegmentSize, TcpFailure,
    },
};

const STEPS: [&str; 5] = ["connection", "handshake", "certificate", "small_answer", "large_answer"];

/// The index in [`STEPS`] at which the last exchange has failed.
fn failed_step(last: &EncryptedExchange) -> Option<usize> {
    Some(match last.outcome.as_ref().err()? {
        NoReply::Connection(TcpFailure::Connect | TcpFailure::Refused | TcpFailure::Local) => 0,
        NoReply::Connection(TcpFailure::Handshake(_)) => 1,
        NoReply::Connection(TcpFailure::Certificate(_)) => 2,
        _ if last.purpose == Purpose::ReplySize => 4,
        _ => 3,
    })
}

fn explain(last: &EncryptedExchange, step: usize, name: &str) -> Option<Finding> {
    let cause = match last.outcome.as_ref().err()? {
        NoReply::Connection(failure) => failure.to_string(),
        NoReply::Silence => "no reply comes".into(),
        NoReply::Damaged => "the reply is not usable DNS".into(),
    };
    let is_http_error = matches!(last.outcome, Err(NoReply::Connection(TcpFailure::HttpStatus(_))));
    let code = [
        Code::Unreachable,
        Code::HandshakeFailed,
        Code::CertificateRejected,
        Code::EncryptedQueryFailed,
        if is_http_error { Code::EncryptedQueryFailed } else { Code::TcpAnswerLost },
    ][step];
    let mut finding = code.finding(match step {
        ..3 => format!("The {} step fails: {cause}.", STEPS[step]),
        _ => format!("The certificate is good, but for {} {cause}.", last.question),
    });
    if let Err(NoReply::Connection(TcpFailure::Certificate(fault))) = last.outcome {
        finding.fix = Some(match fault {
            CertificateFault::WrongName => format!("It is not for {name}. Give the name that it is for after a #, as in tls://192.0.2.1#dns.example.org."),
            CertificateFault::UnknownAuthority => "If the server has an authority of its own, name that with --tls-ca. Otherwise the server may not send its intermediate certificate, or someone may be intercepting the connection.".into(),
            CertificateFault::Expired | CertificateFault::NotYetValid => "Check this host's clock. If it is right, the server's operator must renew the certificate.".into(),
            CertificateFault::NoAltName => format!("The server's operator must issue it again with a subjectAltName for {name}."),
            CertificateFault::MarkedAsAuthority => "The server's operator must issue it again with basicConstraints CA:FALSE.".into(),
            CertificateFault::WrongPurpose => "The server's operator must issue it again with the extended key usage serverAuth.".into(),
            CertificateFault::UnsupportedAlgorithm => "The server's operator must use keys of P-256, P-384, Ed25519, or RSA with 2048 bits or more. Signatures must use SHA-256 or SHA-384, or with RSA also SHA-512.".into(),
            CertificateFault::BadSignature => "Each RSA key must have 2048 bits or more, the server's own too. If they do, check that --tls-ca names the present authority, and not an earlier one of the same name. Otherwise someone may be intercepting the connection.".into(),
            CertificateFault::Invalid => "The server's operator must replace the certificate.".into(),
        });
    }
    if let Err(NoReply::Connection(TcpFailure::Handshake(failure))) = last.outcome {
        finding.fix = fix_for(failure).map(String::from).or(finding.fix);
    }
    if let Err(NoReply::Connection(TcpFailure::HttpStatus(429 | 500..))) = last.outcome {
        finding.fix = Some("The server is busy, limits your rate, or has trouble behind it. Try again later, or use another server.".into());
    }
    Some(finding)
}

fn fix_for(failure: HandshakeFailure) -> Option<&'static str> {
    Some(match failure {
        HandshakeFailure::OldVersion => "The server's operator must turn on TLS 1.2 or 1.3.",
        HandshakeFailure::NothingInCommon => {
            "The server's key must be P-256, P-384, Ed25519 or RSA, and not P-521 or Ed448. It must allow ECDHE with AES-GCM or ChaCha20."
        }
        HandshakeFailure::WantsCertificate => {
            "dnsfit has no client certificate, so the server must let clients in without one."
        }
        HandshakeFailure::UnknownName => {
            "Give the name that the server expects after a #, as in tls://192.0.2.1#dns.example.org."
        }
        HandshakeFailure::Alert(_) | HandshakeFailure::Misbehaves => {
            "Look in the server's log, and for a firewall that inspects TLS."
        }
        HandshakeFailure::NoHttp2 | HandshakeFailure::OnlyHttp1 => {
            "The server's operator must turn on HTTP/2, which dnsfit needs. Meanwhile try tls:// with the same server."
        }
        HandshakeFailure::Stalls | HandshakeFailure::Closed | HandshakeFailure::Rejected => {
            return None;
        }
    })
}

/// Smaller segments have brought what larger ones did not.
fn black_hole(exchanges: &[EncryptedExchange]) -> Option<Finding> {
    let passed = exchanges.iter().rfind(|exchange| exchange.outcome.is_ok())?.segments.size()?;
    let message = format!(
        "The connection stalls with full segments, and works with segments of {passed} bytes: a narrow link drops larger packets without a word."
    );
    let fix = "Let ICMP \"too big\" messages through, or clamp the TCP MSS. dnsfit serve uses small segments by itself.";
    Some(Finding { fix: Some(fix.into()), ..Code::BlackHole.finding(message) })
}

impl From<&EncryptedExchange> for Exchange {
    fn from(exchange: &EncryptedExchange) -> Self {
        let reply = exchange.outcome.as_ref().ok();
        let edns = Edns::new(4096).with_dnssec(exchange.purpose == Purpose::ReplySize);
        Self {
            dig: DigArguments::new(
                &Query::recursive(exchange.question.clone(), Some(edns)),
                Transport::Tcp,
            ),
            purpose: exchange.purpose,
            transport: Transport::Tcp,
            method: method(SendMethod::Tcp(exchange.segments)),
            hop_limit: None,
            question: Some(exchange.question.to_string()),
            edns_size: Some(4096),
            dnssec_ok: exchange.purpose == Purpose::ReplySize,
            sent_bytes: exchange.query_len,
            requested_bytes: None,
            received_bytes: reply.map(|reply| reply.len),
            fragment_bytes: None,
            outcome: match exchange.outcome {
                Ok(_) => "answered",
                _ if exchange.may_have_stalled() => "silent",
                Err(NoReply::Connection(TcpFailure::Connect | TcpFailure::Local)) => "silent",
                Err(NoReply::Connection(TcpFailure::Refused)) => "refused",
                Err(NoReply::Connection(TcpFailure::Handshake(_))) => "bad-handshake",
                Err(NoReply::Connection(TcpFailure::Certificate(_))) => "bad-certificate",
                Err(NoReply::Connection(TcpFailure::HttpStatus(_))) => "http-error",
                Err(NoReply::Connection(TcpFailure::Closed)) => "closed",
                Err(_) => "damaged",
            },
            rcode: reply.map(|reply| reply.rcode.to_string()),
            icmp_from: None,
            sent_at_ms: millis(exchange.sent_at),
            round_trip_ms: reply.map(|_| millis(exchange.took)),
        }
    }
}

impl ServerReport {
    pub(crate) fn for_encrypted(
        server: &Server,
        encryption: &Encryption,
        route_mtu: u16,
        exchanges: &[EncryptedExchange],
    ) -> Option<Self> {
        let (last, replies) = (exchanges.last()?, || {
            exchanges.iter().filter_map(|exchange| exchange.outcome.as_ref().ok())
        });
        let (failed, largest) = (failed_step(last), replies().map(|reply| reply.len).max());
        let tested = failed.unwrap_or(if largest >= Some(LARGE_SIZE) { 5 } else { 4 });
        let [connection, handshake, certificate, small_answer, large_answer] =
            std::array::from_fn(|step| match step {
                _ if step < tested => StepResult::Works,
                _ if Some(step) == failed => StepResult::Fails,
                _ => StepResult::Untested,
            });
        let is_narrow = exchanges
            .iter()
            .any(|exchange| exchange.outcome.is_ok() && exchange.segments != SegmentSize::Full);
        let is_complete = large_answer != StepResult::Untested || is_narrow;
        let mut findings =
            Vec::from_iter(failed.and_then(|step| explain(last, step, &encryption.name)));
        findings.extend(black_hole(exchanges));
        if let Some(error) = replies()
            .next()
            .map(|reply| reply.rcode)
            .filter(|rcode| [Rcode::REFUSED, Rcode::SERVFAIL].contains(rcode))
        {
            let message = format!(
                "The server answers {} with {error}, so it may not resolve names for this host.",
                exchanges[0].question
            );
            findings.push(Finding {
                severity: Severity::Warning,
                fix: None,
                ..Code::EncryptedQueryFailed.finding(message)
            });
        }
        if let (None, false, Some(size)) = (failed, is_complete, largest) {
            let message = format!(
                "Connection, handshake, certificate and answers of up to {size} bytes work. No larger answer was found to test."
            );
            findings.push(Finding {
                fix: Some(format!(
                    "Add --large NAME/TYPE, with an answer of {LARGE_SIZE} bytes or more."
                )),
                ..Code::WayBackIncomplete.finding(message)
            });
        }
        findings.iter_mut().for_each(|finding| finding.evidence = (0..exchanges.len()).collect());
        let untested = Direction::from(&DirectionVerdict::default());
        let limited_by = match (is_narrow, large_answer) {
            (true, _) => LimitedBy::PathMtu,
            (false, StepResult::Works) => LimitedBy::None,
            _ => LimitedBy::Unknown,
        };
        let (url, failed_step) =
            (encryption.url(server.address.port()), failed.map(|step| STEPS[step]));
        Some(Self {
            address: server.address.ip(),
            port: server.address.port(),
            scope_id: None,
            name: server.name.clone(),
            udp: Reach::Untested,
            tcp: match (largest, failed, &last.outcome) {
                (Some(_), ..) => Reach::Works,
                (_, _, Err(NoReply::Connection(TcpFailure::Refused))) => Reach::Refused,
                (_, Some(0), _) | (_, _, Err(NoReply::Silence)) => Reach::Silent,
                _ => Reach::Broken,
            },
            edns: if replies().any(|reply| reply.accepts_edns()) {
                EdnsSupport::Supported
            } else {
                EdnsSupport::Unknown
            },
            route_mtu,
            from_server: Direction {
                largest_payload: largest,
                limited_by,
                complete: Some(is_complete),
                ..untested.clone()
            },
            to_server: untested,
            mode: if largest.is_some() { Mode::TCP } else { Mode::UNREACHABLE },
            findings,
            dns64_prefixes: None,
            sizes: Vec::new(),
            checks: Vec::new(),
            trace: None,
            encrypted: Some(EncryptedReport {
                encryption: encryption.clone(),
                protocol: encryption.scheme(),
                url,
                connection,
                handshake,
                certificate,
                small_answer,
                large_answer,
                failed_step,
            }),
            elapsed_ms: (last.sent_at + last.took).as_millis() as u64,
            probes: exchanges.iter().map(Exchange::from).collect(),
        })
    }
}
