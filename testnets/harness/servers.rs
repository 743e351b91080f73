//! Real servers at the far end, serving the test zones. None recurses, primes or checks for updates.

use serde::Deserialize;

use super::{
    V4, V6,
    process::{Daemon, shell, try_shell, wait_until},
    sandbox::{WORK, write},
    zones,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Software {
    /// With UDP answers of up to 4096 bytes, as are NSD, Knot and Unbound.
    Bind,
    /// As it comes: it truncates above 1232 bytes.
    BindDefault,
    Nsd,
    Knot,
    Unbound,
    Powerdns,
    Dnsmasq,
    Tinydns,
    Responder,
    None,
}

pub struct Server {
    pub software: Software,
    pub zones: Vec<(&'static str, String)>,
    /// Added to the end of the config.
    pub statements: String,
    /// Added to BIND's options.
    pub options: String,
}

impl Server {
    pub fn new(software: Software) -> Self {
        Self { software, zones: zones::all(), statements: String::new(), options: String::new() }
    }

    /// Returns once it answers over each family that it speaks.
    pub fn start(&self) -> Option<Daemon> {
        let daemon = Daemon::start(&format!("ip netns exec server {}", self.command()?));
        let addresses: &[&str] = if self.software == Software::Tinydns { &[V4] } else { &[V4, V6] };
        let answers = |address: &str, name: &str| {
            let dig =
                try_shell(&format!("dig +noedns +ignore +time=1 +tries=1 @{address} {name} SOA"));
            dig.status.success() && !String::from_utf8_lossy(&dig.stdout).contains("SERVFAIL")
        };
        for address in addresses {
            wait_until("the server answers", 20, || answers(address, "example.test"));
        }
        if matches!(self.software, Software::Bind | Software::BindDefault | Software::Knot) {
            wait_until("all zones are loaded", 20, || {
                self.zones.iter().all(|(zone, _)| answers(V4, zone))
            });
        }
        Some(daemon)
    }

    fn each_zone(&self, stanza: impl Fn(&str, &str) -> String) -> String {
        self.zones
            .iter()
            .map(|(zone, content)| stanza(zone, &write(&format!("zones/{zone}"), content)))
            .collect()
    }

    fn command(&self) -> Option<String> {
        let config = |text: String| write("server/config", &(text + &self.statements));
        Some(match self.software {
            Software::None => return None,
            Software::Responder => "dnsfit responder".into(),
            Software::Bind | Software::BindDefault => {
                let size = if self.software == Software::Bind { "max-udp-size 4096;" } else { "" };
                let zones = self.each_zone(|zone, file| {
                    format!("zone \"{zone}\" {{ type primary; file \"{file}\"; }};\n")
                });
                let options = &self.options;
                format!(
                    "named -g -n 1 -c {}",
                    config(format!(
                        "options {{ directory \"{WORK}/server\"; pid-file none; session-keyfile none; listen-on {{ {V4}; }};\n\
                     listen-on-v6 {{ {V6}; }}; recursion no; dnssec-validation no; notify no;\n\
                     max-records-per-type 0; {size} {options} }};\ncontrols {{ }};\n{zones}"
                    ))
                )
            }
            Software::Nsd => {
                let zones = self
                    .each_zone(|zone, file| format!("zone:\n name: {zone}\n zonefile: {file}\n"));
                format!(
                    "nsd -d -c {}",
                    config(format!(
                        "server:\n ip-address: {V4}\n ip-address: {V6}\n username: \"\"\n database: \"\"\n pidfile: \"\"\n\
                     zonelistfile: {WORK}/server/list\n xfrdfile: \"\"\n xfrdir: {WORK}/server\n rrl-ratelimit: 0\n\
                     ipv4-edns-size: 4096\n ipv6-edns-size: 4096\nremote-control:\n control-enable: no\n{zones}"
                    ))
                )
            }
            Software::Knot => {
                let zones =
                    self.each_zone(|zone, file| format!("  - domain: {zone}\n    file: {file}\n"));
                format!(
                    "knotd -c {}",
                    write(
                        "server/config",
                        &format!(
                            "server:\n  rundir: {WORK}/server\n  listen: [ {V4}@53, {V6}@53 ]\n  udp-max-payload: 4096\n\
                     database:\n  storage: {WORK}/server\n{}zone:\n{zones}",
                            self.statements
                        )
                    )
                )
            }
            Software::Unbound => {
                let zones = self.each_zone(|zone, file| {
                    format!("auth-zone:\n name: {zone}\n zonefile: {file}\n")
                });
                format!(
                    "unbound -d -c {}",
                    config(format!(
                        "server:\n interface: {V4}\n interface: {V6}\n{}\n max-udp-size: 4096\n\
                     local-zone: . refuse\n local-zone: test. transparent\n{zones}",
                        super::forwarders::UNBOUND_BASICS
                    ))
                )
            }
            Software::Powerdns => {
                let zones = self.each_zone(|zone, file| format!("{zone}={file},"));
                let text = format!(
                    "local-address={V4},{V6}\nallow-from=\nauth-zones={}\n",
                    zones.trim_end_matches(',')
                );
                super::forwarders::powerdns_command("server", &(text + &self.statements))
            }
            Software::Dnsmasq => {
                let hosts: String = zones::addresses()
                    .map(|(name, address)| format!("{address} {name}\n"))
                    .collect();
                let hosts = write("server/hosts", &hosts);
                format!(
                    "dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}",
                    config(format!("no-resolv\nno-hosts\nlocal=/test/\naddn-hosts={hosts}\n"))
                )
            }
            Software::Tinydns => {
                let records: String = zones::addresses()
                    .map(|(name, address)| format!("+{name}:{address}\n"))
                    .collect();
                write("server/data", &format!(".example.test:{V4}:ns.example.test\n{records}"));
                shell(&format!("cd {WORK}/server && tinydns-data"));
                format!("env IP={V4} ROOT={WORK}/server UID=65534 GID=65534 tinydns")
            }
        })
    }
}
