//! Recursive resolvers at the far end, as Debian ships them but for the test root's hints and key.

use std::time::Duration;

use serde::Deserialize;

use super::{forwarders::UNBOUND_BASICS, hierarchy::Hierarchy};
use crate::harness::{
    dig::dig,
    files::{WORK, write},
    network::Addresses,
    process::{Daemon, shell, try_shell, wait_at_most, wait_until},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Recursor {
    Unbound,
    Bind,
    KnotResolver,
    Powerdns,
    /// dnsmasq, which forwards to Unbound.
    Dnsmasq,
}

impl Recursor {
    pub const ALL: [Self; 5] =
        [Self::Unbound, Self::Bind, Self::KnotResolver, Self::Powerdns, Self::Dnsmasq];

    pub fn name(self) -> &'static str {
        ["unbound", "bind", "knot-resolver", "powerdns", "dnsmasq"][self as usize]
    }

    /// The [`Hierarchy`] must run. Returns once the resolver has reached its root.
    pub fn start(self, addresses: Addresses) -> Vec<Daemon> {
        const BEHIND_DNSMASQ: Addresses = Addresses::of_host(54);
        let mut daemons = Vec::new();
        if self == Self::Dnsmasq {
            BEHIND_DNSMASQ.add_to_server();
            daemons = Self::Unbound.start(BEHIND_DNSMASQ);
        }
        let command = self.command(&addresses.v4(), &addresses.v6(), BEHIND_DNSMASQ, "");
        daemons.push(Daemon::start(&format!("ip netns exec server {command}")));
        for address in [addresses.v4(), addresses.v6()] {
            wait_until("the resolver answers", || {
                let dig = try_shell(&format!("dig +time=1 +tries=1 @{address} . SOA"));
                String::from_utf8_lossy(&dig.stdout).contains("status: NOERROR")
            });
        }
        daemons
    }

    /// On the client, at 127.0.0.`number`. `extra` ends its config. Returns once it has reached `test`.
    pub fn start_here(self, number: u8, launcher: &str, extra: &str) -> Daemon {
        let daemon = self.start_cold(number, launcher, extra);
        wait_until("the resolver answers", || {
            dig(&format!("@127.0.0.{number} test SOA")).has_flag("ad")
        });
        daemon
    }

    /// Likewise, but returns as soon as it listens.
    pub fn start_cold(self, number: u8, launcher: &str, extra: &str) -> Daemon {
        let (v4, v6) = (format!("127.0.0.{number}"), format!("fd00::{number}"));
        shell(&format!(
            "ip address replace {v4}/8 dev lo; ip address replace {v6} dev lo nodad preferred_lft 0"
        ));
        let command = self.command(&v4, &v6, Addresses::SERVER, extra);
        let daemon = Daemon::start(&format!("{launcher} {command}"));
        // BIND listens before it has loaded its hints, and all four answer this by themselves.
        wait_at_most(Duration::from_secs(60), "the resolver listens", || {
            let reply = try_shell(&format!("dig +time=1 +tries=1 @{v4} -x 127.0.0.1"));
            reply.status.success() && !String::from_utf8_lossy(&reply.stdout).contains("SERVFAIL")
        });
        daemon
    }

    fn command(self, v4: &str, v6: &str, upstream: Addresses, extra: &str) -> String {
        let (hints, anchor) = (Hierarchy::HINTS, Hierarchy::ANCHOR);
        let directory = format!("{}-{v4}", self.name());
        let config =
            |file: &str, text: String| write(&format!("{directory}/{file}"), &(text + extra));
        let ds = || shell(&format!("cut -d' ' -f4- {anchor}")).trim().to_owned();
        match self {
            Self::Unbound => {
                let text = format!(
                    "server:\n interface: {v4}\n interface: {v6}\n{UNBOUND_BASICS}\n root-hints: {hints}\n\
                     trust-anchor-file: {anchor}\n local-zone: test. nodefault\n"
                );
                format!("unbound -d -c {}", config("config", text))
            }
            Self::Bind => {
                let ds = ds();
                let (fields, digest) = ds.rsplit_once(' ').unwrap();
                let text = format!(
                    "options {{ directory \"{WORK}/{directory}\"; pid-file none; session-keyfile none;\n\
                     listen-on {{ {v4}; }}; listen-on-v6 {{ {v6}; }}; allow-recursion {{ any; }};\n\
                     dnssec-validation yes; max-records-per-type 0; }};\ncontrols {{ }};\n\
                     trust-anchors {{ . static-ds {fields} \"{digest}\"; }};\n\
                     zone \".\" {{ type hint; file \"{hints}\"; }};\n"
                );
                format!("named -g -n 1 -c {}", config("config", text))
            }
            Self::KnotResolver => {
                let text = format!(
                    "for _, name in ipairs({{'priming', 'detect_time_skew', 'ta_update', 'ta_signal_query'}}) do modules.unload(name) end\n\
                     modules.load('hints')\nhints.root_file('{hints}')\ntrust_anchors.remove('.')\n\
                     trust_anchors.add('. DS {}')\nnet.listen({{'{v4}', '{v6}'}}, 53)\ncache.size = 10 * MB\n\
                     policy.add(policy.suffix(policy.PASS, {{todname('test.')}}))\n",
                    ds()
                );
                format!("kresd -n -c {} {WORK}/{directory}", config("config", text))
            }
            Self::Powerdns => {
                let lua = config("anchor.lua", format!("clearTA()\naddTA('.', '{}')\n", ds()));
                let text = format!(
                    "local-address={v4},{v6}\nallow-from=\nhint-file={hints}\nlua-config-file={lua}\n\
                     dont-query=\nsecurity-poll-suffix=\ndaemon=no\nwrite-pid=no\ndisable-syslog=yes\n\
                     socket-dir={WORK}/{directory}\n"
                );
                config("recursor.conf", text);
                format!("pdns_recursor --config-dir={WORK}/{directory}")
            }
            Self::Dnsmasq => {
                let text = format!(
                    "no-resolv\nno-hosts\nbind-interfaces\nlisten-address={v4},{v6}\nserver={}\n",
                    upstream.v4()
                );
                format!("dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}", config("config", text))
            }
        }
    }
}
