//! Real servers at the far end, serving the test zones. None recurses, primes or checks for updates.

use serde::Deserialize;

use super::zones;
use crate::harness::{
    files::{WORK, write},
    network::Addresses,
    process::{Daemon, shell, try_shell, wait_until},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Software {
    /// With UDP answers of up to 4096 bytes, as are NSD, Knot and Unbound.
    Bind,
    /// As it comes: it truncates above 1232 bytes.
    BindDefault,
    Nsd,
    /// The same.
    NsdDefault,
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
    pub addresses: Addresses,
    /// Each zone's name and file.
    pub zones: Vec<(String, String)>,
    /// Added to the end of the config.
    pub statements: String,
    /// Added to BIND's options.
    pub options: String,
}

impl Server {
    pub fn new(software: Software) -> Self {
        Self {
            software,
            addresses: Addresses::SERVER,
            zones: zones::all(),
            statements: String::new(),
            options: String::new(),
        }
    }

    /// Returns once it answers over each family that it speaks.
    pub fn start(&self) -> Option<Daemon> {
        let daemon = Daemon::start(&format!("ip netns exec server {}", self.command()?));
        let (v4, v6) = (self.addresses.v4(), self.addresses.v6());
        let addresses = if self.software == Software::Tinydns { &[&v4][..] } else { &[&v4, &v6] };
        let answers = |address: &str, name: &str| {
            let dig =
                try_shell(&format!("dig +noedns +ignore +time=1 +tries=1 @{address} {name} SOA"));
            dig.status.success() && !String::from_utf8_lossy(&dig.stdout).contains("SERVFAIL")
        };
        for address in addresses {
            wait_until("the server answers", || answers(address, &self.zones[0].0));
        }
        if matches!(self.software, Software::Bind | Software::BindDefault | Software::Knot) {
            wait_until("all zones are loaded", || {
                self.zones.iter().all(|(zone, _)| answers(&v4, zone))
            });
        }
        Some(daemon)
    }

    /// The folder of its files.
    fn home(&self) -> String {
        format!("server-{}", self.addresses.v4())
    }

    fn each_zone(&self, stanza: impl Fn(&str, &str) -> String) -> String {
        self.zones
            .iter()
            .map(|(zone, content)| {
                stanza(zone, &write(&format!("{}/{zone}.zone", self.home()), content))
            })
            .collect()
    }

    fn command(&self) -> Option<String> {
        let (v4, v6, home) = (self.addresses.v4(), self.addresses.v6(), self.home());
        let file = |name: &str, text: &str| write(&format!("{home}/{name}"), text);
        let config = |text: String| file("config", &(text + &self.statements));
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
                        "options {{ directory \"{WORK}/{home}\"; pid-file none; session-keyfile none; listen-on {{ {v4}; }};\n\
                     listen-on-v6 {{ {v6}; }}; recursion no; dnssec-validation no; notify no;\n\
                     max-records-per-type 0; {size} {options} }};\ncontrols {{ }};\n{zones}"
                    ))
                )
            }
            Software::Nsd | Software::NsdDefault => {
                let sizes = match self.software {
                    Software::Nsd => " ipv4-edns-size: 4096\n ipv6-edns-size: 4096\n",
                    _ => "",
                };
                let zones = self.each_zone(|zone, file| {
                    format!("zone:\n name: \"{zone}\"\n zonefile: {file}\n")
                });
                format!(
                    "nsd -d -c {}",
                    config(format!(
                        "server:\n ip-address: {v4}\n ip-address: {v6}\n username: \"\"\n database: \"\"\n pidfile: \"\"\n\
                     zonelistfile: {WORK}/{home}/list\n xfrdfile: \"\"\n xfrdir: {WORK}/{home}\n rrl-ratelimit: 0\n\
                     {sizes}remote-control:\n control-enable: no\n{zones}"
                    ))
                )
            }
            Software::Knot => {
                let zones =
                    self.each_zone(|zone, file| format!("  - domain: {zone}\n    file: {file}\n"));
                format!(
                    "knotd -c {}",
                    file(
                        "config",
                        &format!(
                            "server:\n  rundir: {WORK}/{home}\n  listen: [ {v4}@53, {v6}@53 ]\n  udp-max-payload: 4096\n\
                     database:\n  storage: {WORK}/{home}\n{}zone:\n{zones}",
                            self.statements
                        )
                    )
                )
            }
            Software::Unbound => {
                let zones = self.each_zone(|zone, file| {
                    format!("auth-zone:\n name: \"{zone}\"\n zonefile: {file}\n")
                });
                format!(
                    "unbound -d -c {}",
                    config(format!(
                        "server:\n interface: {v4}\n interface: {v6}\n{}\n max-udp-size: 4096\n\
                     local-zone: . refuse\n local-zone: test. transparent\n{zones}",
                        super::forwarders::UNBOUND_BASICS
                    ))
                )
            }
            Software::Powerdns => {
                let zones = self.each_zone(|zone, file| format!("{zone}={file},"));
                let text = format!(
                    "local-address={v4},{v6}\nallow-from=\nauth-zones={}\n",
                    zones.trim_end_matches(',')
                );
                super::forwarders::powerdns_command(&home, &(text + &self.statements))
            }
            Software::Dnsmasq => {
                let hosts: String = zones::addresses()
                    .map(|(name, address)| format!("{address} {name}\n"))
                    .collect();
                let hosts = file("hosts", &hosts);
                format!(
                    "dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}",
                    config(format!("no-resolv\nno-hosts\nlocal=/test/\naddn-hosts={hosts}\n"))
                )
            }
            Software::Tinydns => {
                let records: String = zones::addresses()
                    .map(|(name, address)| format!("+{name}:{address}\n"))
                    .collect();
                file("data", &format!(".example.test:{v4}:ns.example.test\n{records}"));
                shell(&format!("cd {WORK}/{home} && tinydns-data"));
                format!("env IP={v4} ROOT={WORK}/{home} UID=65534 GID=65534 tinydns")
            }
        })
    }
}
