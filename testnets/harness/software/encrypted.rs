//! Servers for DNS over TLS and HTTPS, and their certificates.

use super::forwarders::UNBOUND_BASICS;
use crate::harness::{
    V4, V6,
    files::{WORK, write},
    process::{Daemon, shell, wait_until},
};

/// What the good certificate is for, besides the server's addresses.
pub const NAME: &str = "dns.example.test";
const NGINX_BACKEND: &str = "127.0.0.1:8053";
pub const AUTHORITY: &str = "/run/testnet/tls/ca.pem";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Certificate {
    Good,
    WrongName,
    UnknownAuthority,
    Expired,
    /// It is its own authority, and is in the file [`AUTHORITY`].
    SelfSigned,
    OnlyCommonName,
    /// From the trusted authority, with CA:TRUE.
    MarkedAsAuthority,
    ForClientsOnly,
    P521,
}

impl Certificate {
    /// Returns the files of the certificate and its key.
    fn make(self) -> [String; 2] {
        let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let names = match self {
            Self::WrongName => "-addext subjectAltName=DNS:other.test".into(),
            Self::OnlyCommonName => String::new(),
            _ => format!("-addext subjectAltName=DNS:{NAME},IP:{V4},IP:{V6}"),
        };
        let issued_by = |authority| {
            format!("-CA {authority}.pem -CAkey {authority}.key -addext basicConstraints=CA:FALSE")
        };
        let (clock, issuer) = match self {
            Self::Good | Self::WrongName | Self::OnlyCommonName => ("", issued_by("ca")),
            Self::MarkedAsAuthority => ("", issued_by("ca").replace("FALSE", "TRUE")),
            Self::ForClientsOnly => ("", issued_by("ca") + " -addext extendedKeyUsage=clientAuth"),
            Self::P521 => ("", issued_by("ca") + " -pkeyopt ec_paramgen_curve:P-521"),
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
            env {clock} {new} -days 30 -subj /CN={NAME} {names} -keyout own.key -out own.pem {issuer}"
        ));
        ["pem", "key"].map(|ending| format!("{WORK}/tls/own.{ending}"))
    }
}

/// Listens on ports 853 and 443 of the server, and forwards to port 53 there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EncryptedServer {
    Unbound,
    Dnsdist,
    Bind,
    KnotResolver,
    /// Its HTTPS needs [`nginx_backend`], since it speaks no DNS itself. It has only HTTP/1.1 on port 8443.
    Nginx,
}

impl EncryptedServer {
    pub const ALL: [Self; 5] =
        [Self::Unbound, Self::Dnsdist, Self::Bind, Self::KnotResolver, Self::Nginx];

    /// `extra` ends its config, or nginx's server block.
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
            Self::Bind => {
                let text = format!(
                    "tls own {{ cert-file \"{certificate}\"; key-file \"{key}\"; }}; controls {{ }};\n\
                     options {{ directory \"{WORK}/tls\"; pid-file none; session-keyfile none; dnssec-validation no; allow-recursion {{ any; }};\n\
                     listen-on port 853 tls own {{ {V4}; }}; listen-on-v6 port 853 tls own {{ {V6}; }}; listen-on port 443 tls own http default {{ {V4}; }};\n\
                     forward only; forwarders {{ {V4}; }}; }};\nzone \".\" {{ type hint; file \"hints\"; }};\n{extra}"
                );
                write("tls/hints", &format!(". 3600 NS ns.\nns. 3600 A {V4}\n"));
                format!("named -g -n 1 -c {}", write("tls/config", &text))
            }
            Self::KnotResolver => {
                let text = format!(
                    "for _, name in ipairs({{'priming', 'detect_time_skew', 'ta_update', 'ta_signal_query'}}) do modules.unload(name) end\n\
                     trust_anchors.remove('.')\ncache.size = 10 * MB\nnet.tls('{certificate}', '{key}')\nnet.tcp_pipeline(1000)\n\
                     net.listen({{'{V4}', '{V6}'}}, 853, {{kind = 'tls'}})\nnet.listen('{V4}', 443, {{kind = 'doh2'}})\n\
                     policy.add(policy.all(policy.STUB('{V4}')))\n{extra}"
                );
                format!("kresd -n -c {} {WORK}/tls", write("tls/config", &text))
            }
            Self::Nginx => {
                let tls = format!("ssl_certificate {certificate}; ssl_certificate_key {key};");
                let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
                    .map(|kind| format!("{kind}_temp_path {WORK}/tls/{kind};"))
                    .concat();
                let text = format!(
                    "load_module /usr/lib/nginx/modules/ngx_stream_module.so; daemon off; master_process off; user root; pid {WORK}/tls/pid;\n\
                     events {{ worker_connections 2048; }}\n\
                     stream {{ server {{ listen {V4}:853 ssl; listen [{V6}]:853 ssl; {tls} proxy_pass {V4}:53; }} }}\n\
                     http {{ {temporary} access_log {WORK}/tls/access.log; limit_req_zone $server_port zone=all:1m rate=100r/s;\n\
                     server {{ listen {V4}:443 ssl http2; listen {V4}:8443 ssl; {tls} {extra} location / {{ proxy_pass http://{NGINX_BACKEND}; }} }} }}\n"
                );
                format!("nginx -e stderr -c {}", write("tls/config", &text))
            }
        };
        start_on_the_server(&command)
    }
}

/// dnsdist, with HTTP in clear text.
pub fn nginx_backend() -> Daemon {
    let text = format!(
        "setSecurityPollSuffix('')\nsetLocal('127.0.0.1:5302')\nnewServer({{address='{V4}'}}):setUp()\n\
         addDOHLocal('{NGINX_BACKEND}', nil, nil, '/dns-query')\n"
    );
    let command =
        format!("dnsdist --supervised --disable-syslog -C {}", write("backend.conf", &text));
    let daemon = Daemon::start(&format!("ip netns exec server {command}"));
    wait_until("the back end listens", || {
        !shell(&format!("ip netns exec server ss -Hlnt src {NGINX_BACKEND}")).is_empty()
    });
    daemon
}

fn start_on_the_server(command: &str) -> Daemon {
    let daemon = Daemon::start(&format!("ip netns exec server {command}"));
    wait_until("the encrypted server listens", || {
        shell("ip netns exec server ss -Hlnt sport = 853 or sport = 443").lines().count() >= 3
    });
    daemon
}
