//! What IP and TCP do to a message, in words that pure code shares with the sockets.

use std::net::IpAddr;

/// The MTU to reckon with while there is no route.
pub const USUAL_MTU: u16 = 1500;

/// How a datagram is cut into fragments by hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fragmentation {
    /// One packet, to show that crafted packets get through at all.
    None,
    InOrder,
    LastFirst,
}

/// What an ICMP error reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IcmpKind {
    PortUnreachable,
    TooBig,
    HopLimitReached,
    /// Any other refusal: no route, or prohibited by a filter.
    Unreachable,
}

/// An ICMP error, and its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Icmp {
    pub kind: IcmpKind,
    pub from: Option<IpAddr>,
}

/// How large a TCP connection's segments may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SegmentSize {
    /// What every IPv4 path must carry.
    Least,
    /// Small enough, both ways, for any tunnel: TCP is the fallback, and must not fall into the
    /// same MTU black hole as UDP.
    Safe,
    /// As large as the route allows, to find such a hole.
    Full,
}

impl SegmentSize {
    pub fn size(self) -> Option<u16> {
        match self {
            Self::Least => Some(536),
            // This fits IPv6's smallest MTU.
            Self::Safe => Some(1220),
            Self::Full => None,
        }
    }
}

/// Why a connection brought no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TcpFailure {
    #[error("no connection comes about")]
    Connect,
    #[error("the port is closed")]
    Refused,
    #[error("this host has no descriptor or memory for a connection")]
    Local,
    #[error("the server closes the connection before it answers")]
    Closed,
    #[error(transparent)]
    Handshake(HandshakeFailure),
    #[error(transparent)]
    Certificate(CertificateFault),
    #[error("the server gives HTTP status {0}")]
    HttpStatus(u16),
    #[error("the HTTP reply is no DNS message")]
    HttpContent,
}

impl TcpFailure {
    /// Whether the same query may do better on its next try.
    pub fn is_passing(self) -> bool {
        // 503 has been waited out already.
        matches!(self, Self::Closed | Self::HttpStatus(408 | 500..=502 | 504..))
    }
}

/// Why TLS does not come about, if not for the certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HandshakeFailure {
    #[error("the TLS handshake stalls")]
    Stalls,
    #[error("the connection is closed during the TLS handshake")]
    Closed,
    #[error("the server does not speak TLS 1.2 or 1.3 on this port")]
    Rejected,
    #[error("the server speaks only TLS versions before 1.2")]
    OldVersion,
    #[error("the server takes none of our ciphers, curves or kinds of key")]
    NothingInCommon,
    #[error("the server demands a client certificate")]
    WantsCertificate,
    #[error("the server does not know the name that it was asked for")]
    UnknownName,
    #[error("the server ends the TLS handshake with alert {0}")]
    Alert(u8),
    #[error("the server breaks the rules of TLS")]
    Misbehaves,
    #[error("the server does not offer HTTP/2")]
    NoHttp2,
    #[error("the server offers only HTTP/1.1, and not HTTP/2")]
    OnlyHttp1,
}

/// Why a server's certificate is not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertificateFault {
    #[error("the TLS certificate is for another name")]
    WrongName,
    #[error("the TLS certificate is from an unknown authority")]
    UnknownAuthority,
    #[error("the TLS certificate has expired")]
    Expired,
    #[error("the TLS certificate is not yet valid")]
    NotYetValid,
    #[error("the TLS certificate has no subjectAltName, and its common name does not count")]
    NoAltName,
    #[error(
        "the TLS certificate is marked as an authority's (CA:TRUE), and so cannot be a server's"
    )]
    MarkedAsAuthority,
    #[error("the TLS certificate is not for servers, by its extended key usage")]
    WrongPurpose,
    #[error(
        "the TLS certificate or its chain uses an algorithm that dnsfit lacks, such as P-521, SHA-1 or short RSA"
    )]
    UnsupportedAlgorithm,
    #[error(
        "the TLS certificate has a signature that does not verify, or that is by an RSA key below 2048 bits"
    )]
    BadSignature,
    #[error("the TLS certificate is invalid")]
    Invalid,
}

/// How queries to a server are encrypted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Encryption {
    /// The host name or the address that the certificate must be for.
    pub name: String,
    /// The path for DNS over HTTPS (RFC 8484). `None` is DNS over TLS (RFC 7858).
    pub http_path: Option<String>,
}

impl Encryption {
    pub fn scheme(&self) -> &'static str {
        if self.http_path.is_some() { "https" } else { "tls" }
    }

    pub fn url(&self, port: u16) -> String {
        let Self { name, http_path } = self;
        let host = if name.contains(':') { format!("[{name}]") } else { name.clone() };
        let port = if port == self.usual_port() { String::new() } else { format!(":{port}") };
        format!("{}://{host}{port}{}", self.scheme(), http_path.as_deref().unwrap_or_default())
    }

    pub fn usual_port(&self) -> u16 {
        if self.http_path.is_some() { 443 } else { 853 }
    }
}
