//! Servers for DNS over TLS and HTTPS, and their certificates.

use super::forwarders::UNBOUND_BASICS;
use crate::harness::{
    V4, V6,
    files::{WORK, write},
    process::{Daemon, shell, wait_until},
};

/// What the good certificate is for, besides the server's addresses.
pub const NAME: &str = "dns.example.test";
pub const AUTHORITY: &str = "/run/testnet/tls/ca.pem";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certificate {
    Good,
    WrongName,
    UnknownAuthority,
    Expired,
    /// It is its own authority, and is in the file [`AUTHORITY`].
    SelfSigned,
}

impl Certificate {
    /// Returns the files of the certificate and its key.
    fn make(self) -> [String; 2] {
        let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let names = match self {
            Self::WrongName => "DNS:other.test".into(),
            _ => format!("DNS:{NAME},IP:{V4},IP:{V6}"),
        };
        let issued_by = |authority| {
            format!("-CA {authority}.pem -CAkey {authority}.key -addext basicConstraints=CA:FALSE")
        };
        let (clock, issuer) = match self {
            Self::Good | Self::WrongName => ("", issued_by("ca")),
            Self::UnknownAuthority => ("", issued_by("stranger")),
            Self::Expired => (
                "FAKETIME=-90d LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketime.so.1)",
                issued_by("ca"),
            ),
            Self::SelfSigned => ("", "&& cp own.pem ca.pem".into()),
        };
        shell(&format!(
            "set -e; mkdir -p {WORK}/tls; cd {WORK}/tls
            for name in ca stranger; do [ -e $name.pem ] || {new} -subj /CN=$name -keyout $name.key -out $name.pem; done
            env {clock} {new} -days 30 -subj /CN=server -addext subjectAltName={names} -keyout own.key -out own.pem {issuer}"
        ));
        ["pem", "key"].map(|ending| format!("{WORK}/tls/own.{ending}"))
    }
}

/// Listens on ports 853 and 443 of the server, and forwards to port 53 there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EncryptedServer {
    Unbound,
    Dnsdist,
}

impl EncryptedServer {
    /// `extra` ends its config.
    pub fn start(self, certificate: Certificate, extra: &str) -> Daemon {
        let [certificate, key] = certificate.make();
        let command = match self {
            Self::Unbound => format!(
                "unbound -d -c {}",
                write(
                    "tls/config",
                    &format!(
                        "server:\n{UNBOUND_BASICS}\n interface: {V4}@853\n interface: {V6}@853\n interface: {V4}@443\n do-udp: no\n tcp-upstream: yes\n \
                 tls-service-pem: {certificate}\n tls-service-key: {key}\n module-config: iterator\n local-zone: test. nodefault\n\
                 forward-zone:\n name: .\n forward-addr: {V4}\n{extra}\n"
                    )
                )
            ),
            Self::Dnsdist => format!(
                "dnsdist --supervised --disable-syslog -C {}",
                write(
                    "tls/config",
                    &format!(
                        "setSecurityPollSuffix('')\nsetACL({{'0.0.0.0/0', '::/0'}})\nsetLocal('127.0.0.1:5301')\n\
                 newServer({{address='{V4}', tcpOnly=true, maxInFlight=1000}}):setUp()\n\
                 for _, address in ipairs({{'{V4}', '[{V6}]'}}) do addTLSLocal(address .. ':853', '{certificate}', '{key}', {{maxInFlight=1000}}) end\n\
                 addDOHLocal('{V4}:443', '{certificate}', '{key}', '/dns-query')\n{extra}\n"
                    )
                )
            ),
        };
        let daemon = Daemon::start(&format!("ip netns exec server {command}"));
        wait_until("the encrypted server listens", || {
            shell("ip netns exec server ss -Hlnt sport = 853 or sport = 443").lines().count() == 3
        });
        daemon
    }
}
