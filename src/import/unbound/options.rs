//! Unbound's options that have no key of ours.

use crate::import::draft::OptionTable;

pub const CLAUSES: [&str; 13] = [
    "server",
    "forward-zone",
    "stub-zone",
    "auth-zone",
    "rpz",
    "view",
    "remote-control",
    "python",
    "dynlib",
    "dnstap",
    "dnscrypt",
    "cachedb",
    "ipset",
];

/// Whatever their value.
pub const NEEDLESS: OptionTable = OptionTable(&[
    (
        "username chroot directory pidfile do-daemonize use-systemd",
        "the service manager starts dnsfit, and confines it",
    ),
    (
        "verbosity logfile use-syslog log-time-* log-identity log-tag-queryreply log-local-actions log-servfail \
         log-destaddr val-log-level val-log-squelch",
        "dnsfit logs to stderr, which systemd puts in the journal",
    ),
    (
        "statistics-* extended-statistics shm-*",
        "`dnsfit status` and the key `metrics` give the figures",
    ),
    (
        "so-* outgoing-range outgoing-num-tcp incoming-num-tcp num-queries-per-thread jostle-timeout \
         msg-cache-slabs rrset-cache-slabs infra-* key-cache-* neg-cache-size msg-buffer-size stream-wait-size \
         delay-close udp-connect tcp-mss outgoing-tcp-mss tcp-idle-timeout tcp-reuse-timeout \
         tcp-auth-query-timeout max-reuse-tcp-queries edns-tcp-keepalive* target-fetch-policy fast-server-* \
         unknown-server-time-limit outbound-msg-retry max-sent-count max-query-restarts max-global-quota \
         discard-timeout wait-limit* sock-queue-timeout prefer-ip4 prefer-ip6 prefetch-key minimal-responses \
         ip-dscp val-bogus-ttl val-max-restart cache-max-negative-ttl cache-min-negative-ttl \
         udp-upstream-without-downstream serve-expired-ttl-reset serve-expired-reply-ttl \
         serve-expired-client-timeout ratelimit-* ip-ratelimit-* caps-exempt caps-whitelist",
        "dnsfit sizes and times this by itself",
    ),
    (
        "harden-glue harden-short-bufsize harden-large-queries harden-below-nxdomain harden-unknown-additional \
         iter-scrub-* val-clean-additional unwanted-reply-threshold val-nsec3-keysize-iterations val-sig-skew-*",
        "dnsfit has checks and limits of this kind, and they are always on",
    ),
    ("ip-freebind ip-transparent", "dnsfit listens on an address that is not up yet"),
    (
        "hide-identity hide-version hide-trustanchor hide-http-user-agent identity version http-user-agent",
        "dnsfit tells clients neither its version nor its host's name",
    ),
    (
        "add-holddown del-holddown keep-missing permit-small-holddown trust-anchor-signaling root-key-sentinel",
        "dnsfit follows the root's key rollovers by itself",
    ),
    ("ede ede-serve-expired", "dnsfit always gives extended errors"),
    ("insecure-lan-zones", "dnsfit does not validate the private reverse zones"),
    (
        "pad-* tls-use-sni tls-system-cert tls-win-cert tls-ciphers tls-ciphersuites",
        "dnsfit pads encrypted queries, and checks certificates with modern ciphers",
    ),
    (
        "tls-port ssl-port https-port quic-port tls-additional-port* tls-session-ticket-keys http-* tls-service-pem ssl-service-pem",
        "it matters only where TLS is served",
    ),
    ("define-tag", "it only names tags"),
]);

/// Protections and behaviours that dnsfit lacks. They matter unless they are off.
pub const LACKING: OptionTable = OptionTable(&[
    (
        "use-caps-for-id",
        "dnsfit does not vary the letter case of queries; it uses cookies and random ports against forgery",
    ),
    (
        "harden-referral-path harden-algo-downgrade harden-unverified-glue qname-minimisation-strict",
        "dnsfit lacks this stricter check",
    ),
    (
        "ratelimit ip-ratelimit tcp-connection-limit",
        "dnsfit has no such limit; it shares its room fairly among clients and zones",
    ),
    ("deny-any", "dnsfit answers questions for ANY"),
    (
        "outgoing-interface outgoing-port-permit outgoing-port-avoid",
        "the kernel chooses dnsfit's source address and port",
    ),
    ("do-not-query-address", "dnsfit may ask these addresses; keep them out with a firewall rule"),
    (
        "tls-service-key ssl-service-key",
        "dnsfit serves no TLS or HTTPS, and those ports are left out; put dnsdist in front",
    ),
    (
        "val-permissive-mode ignore-cd-flag val-override-date",
        "dnsfit validates by the real time, fails what is bogus, and heeds CD",
    ),
    (
        "access-control-* interface-tag* interface-view local-zone-tag local-zone-override",
        "dnsfit has no views or tags, and gives all clients the same answers",
    ),
    ("response-ip*", "dnsfit has no rules on addresses other than rebind protection"),
    ("proxy-protocol-port", "dnsfit does not speak the PROXY protocol"),
    ("send-client-subnet client-subnet-* max-client-subnet-*", "dnsfit sends no client subnets"),
    ("nsid serve-original-ttl dns64-synthall dns64-ignore-aaaa", "dnsfit has no such setting"),
]);

/// Whether a line that begins with `key:` shows that a config is Unbound's.
pub fn is_keyword(key: &str) -> bool {
    CLAUSES.contains(&key)
        || ["include", "include-toplevel", "local-zone", "local-data"].contains(&key)
}
