//! Each kind of finding: its name, its usual severity and its fix.

use serde::{Serialize, Serializer};

use super::Severity;

/// In a fix, this stands for the EDNS size that is safe on the path.
pub const SIZE: &str = "{size}";

macro_rules! codes {
    ($($variant:ident: $name:literal, $severity:ident, $fix:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Code {
            $($variant,)*
        }

        const TABLE: &[(&str, Severity, &str)] = &[$(($name, Severity::$severity, $fix),)*];
    };
}

codes! {
    Unreachable: "unreachable", Fault,
        "Check the address, the port and the firewall, and that the server is running.";
    TsigFailed: "tsig-failed", Fault,
        "Give both ends the same key name, algorithm and secret, and set both clocks.";
    UdpBlocked: "udp-blocked", Fault,
        "Allow UDP to this port and back. Until then, have resolvers use TCP.";
    TcpBlocked: "tcp-blocked", Fault,
        "Allow TCP to this port: truncated answers need it (RFC 7766).";
    TcpRefused: "tcp-refused", Warning,
        "Have the server listen on TCP: truncated answers need it (RFC 7766).";
    EdnsUnsupported: "edns-unsupported", Warning,
        "Upgrade the server, or turn off DNS inspection in the firewall before it.";
    OptionsRejected: "options-rejected", Warning,
        "Upgrade the server, or turn off DNS inspection in the firewall before it.";
    FragmentsBlocked: "fragments-blocked", Fault,
        "Let IP fragments through the firewall or NAT, or keep EDNS sizes at {size} so that larger \
         answers use TCP.";
    FragmentsUnreliable: "fragments-unreliable", Fault,
        "Keep EDNS sizes at {size}. Look for a load balancer that splits fragments, or a device \
         that limits them.";
    FragmentsNeedOrder: "fragments-need-order", Warning,
        "Have the firewall or NAT reassemble fragments, or keep EDNS sizes at {size}.";
    FragmentsUnknown: "fragments-unknown", Info, "";
    BlackHole: "path-mtu-black-hole", Fault,
        "Let ICMP \"too big\" messages through, or lower the MTU to that of the narrow link. Until \
         then, keep EDNS sizes at {size} and clamp the TCP MSS.";
    NarrowPath: "narrow-path", Info, "";
    QuerySizeLimit: "query-size-limit", Info, "";
    LargeQueriesLost: "large-queries-lost", Warning,
        "A cap at the server is harmless; a narrow link is not. Test the way back with --large.";
    RepliesDropped: "replies-dropped", Fault,
        "Lift the size limit in the firewall's DNS inspection. Until then, set the EDNS size to \
         {size}, so that larger answers use TCP (for Unbound, edns-buffer-size: {size}).";
    FaultBehindServer: "fault-behind-server", Fault, "";
    HandshakeFailed: "tls-handshake-failed", Fault,
        "Check the port and the scheme: DNS over TLS is usually on 853, and over HTTPS on 443. If they \
         are right, a firewall may be in the way.";
    CertificateRejected: "certificate-rejected", Fault, "";
    EncryptedQueryFailed: "encrypted-query-failed", Fault,
        "Check that the server takes queries from this host. Port 443 mostly needs https:// and the \
         right path, which is usually /dns-query.";
    WayBackIncomplete: "way-back-incomplete", Info, "";
    TcpTruncated: "tcp-truncated", Fault,
        "Upgrade or replace the server or proxy, or use another server: it must fetch and pass on \
         whole answers over TCP.";
    TcpAnswerLost: "tcp-answer-lost", Fault,
        "Turn off DNS inspection for TCP. If the server is a forwarder, let it reach its upstream \
         over TCP.";
    PartialAnswer: "partial-answer", Fault,
        "Upgrade or replace the server or proxy, or use another server: it must send the whole \
         answer or set TC (RFC 2181).";
    DnssecBlocked: "dnssec-blocked", Fault,
        "Turn off DNS inspection in the firewall or router, or use a server that is reached \
         without it.";
    WrongSource: "wrong-source", Fault, "";
    Intercepted: "dns-intercepted", Warning,
        "Turn off the redirection of DNS in the router. Until then, reach this server over TCP, if \
         that is not redirected too.";
    ServerTruncates: "server-truncates", Info, "";
    OversizedReplies: "oversized-replies", Warning,
        "Upgrade the server or proxy: clients with a small buffer get a cut reply.";
    PacketLoss: "packet-loss", Warning,
        "Check this host's link, and whether one of several machines behind that address is dead. A \
         server that limits its rate looks the same, and is no fault.";
    QuestionUnanswered: "question-unanswered", Info,
        "Give --name a name that this server answers for.";
    CheckFailed: "check-failed", Fault,
        "Upgrade the server, or turn off DNS inspection in the firewall before it.";
    Dns64: "dns64", Info, "";
    FilterPlaced: "filter-placed", Info, "";
    FilterUnplaced: "filter-unplaced", Info, "";
    Unfinished: "unfinished", Warning, "Probe again, with a longer --time-limit if the time ran out.";
    SharedFault: "shared-fault", Info,
        "Look first at this host's firewall, its router and any VPN.";
}

impl Code {
    /// The faults that a network causes, and not a server.
    pub const OF_THE_PATH: &[Self] = &[
        Self::Unreachable,
        Self::UdpBlocked,
        Self::TcpBlocked,
        Self::EdnsUnsupported,
        Self::OptionsRejected,
        Self::FragmentsBlocked,
        Self::FragmentsUnreliable,
        Self::BlackHole,
        Self::RepliesDropped,
        Self::DnssecBlocked,
        Self::Intercepted,
    ];

    pub fn name(self) -> &'static str {
        TABLE[self as usize].0
    }

    pub fn severity(self) -> Severity {
        TABLE[self as usize].1
    }

    pub fn fix(self) -> Option<&'static str> {
        Some(TABLE[self as usize].2).filter(|fix| !fix.is_empty())
    }
}

impl Serialize for Code {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_lists_every_code() {
        let manual = include_str!("../../docs/verdicts.md");
        for (name, ..) in super::TABLE {
            assert!(manual.contains(&format!("| `{name}` |")), "{name}");
        }
    }
}
