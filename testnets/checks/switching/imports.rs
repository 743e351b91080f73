//! The real Unbound and dnsmasq, and then dnsfit with their imported config, get the same questions.

use super::tree::Tree;
use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dig::dig,
        dnsfit::Resolver,
        files::{WORK, write},
        network::Addresses,
        process::{Daemon, shell, try_shell, wait_until},
        software::{
            encrypted::{AUTHORITY, Certificate, EncryptedServer, NAME},
            hierarchy::Hierarchy,
            resolvers::Recursor,
        },
    },
};

pub fn all() -> Vec<Check> {
    checks![
        debians_unbound,
        unbound_behind_pi_hole,
        unbound_with_local_data_zones_and_clients,
        unbound_forwarding_over_tls,
        debians_dnsmasq,
        dnsmasq_at_home,
        dnsmasq_validating,
    ]
}

const USUAL_QUESTIONS: &str = "www.good.example, www.good.example AAAA, no.good.example, www.altered.example, \
    +cd www.altered.example, +tcp www.plain.example TXT, rebound.plain.example, alias.good.example, www.test, \
    localhost, -x 127.0.0.1, -x 10.0.0.1, x.home.arpa";
/// The address of the link, and a client that has a router between it and that.
const FROM_AFAR: &str = "ip netns exec server dig +tries=1 +time=1 @198.51.100.1";

/// What the original is started with, and what is asked of it.
struct Trial<'a> {
    command: String,
    config: &'a str,
    port: u16,
    /// Joined by commas. Each goes to loopback unless it names a server.
    questions: &'a str,
    /// Whether names have AD in both.
    compares_ad: bool,
}

impl Trial<'_> {
    fn answers(&self) -> Vec<String> {
        let ask = |question: &str| {
            let server = if question.contains('@') { "" } else { "@127.0.0.1" };
            let gist = dig(&format!("+time=2 {server} -p {} {question}", self.port)).gist();
            format!("{question}: {}", if self.compares_ad { gist } else { gist.replace(" ad", "") })
        };
        let mut answers: Vec<_> = USUAL_QUESTIONS
            .split(", ")
            .chain(self.questions.split_terminator(", "))
            .map(ask)
            .collect();
        let afar = try_shell(&format!("{FROM_AFAR} -p {} localhost", self.port));
        answers.push(format!(
            "served from afar: {}",
            String::from_utf8_lossy(&afar.stdout).contains("NOERROR")
        ));
        answers
    }

    fn compare(&self) {
        let original = Daemon::start(&self.command);
        wait_until("the original answers", || {
            dig(&format!("+time=1 @127.0.0.1 -p {} www.plain.example", self.port)).status()
                == "NOERROR"
        });
        let expected = self.answers();
        drop(original);
        let ours = write("dnsfit.toml", &shell(&format!("dnsfit import {}", self.config)));
        shell(&format!("dnsfit serve --check --config {ours}"));
        let _resolver = Resolver::start(&format!("--config {ours}"));
        let differences: Vec<_> = expected
            .into_iter()
            .zip(self.answers())
            .filter(|(theirs, ours)| theirs != ours)
            .collect();
        assert!(differences.is_empty(), "{differences:#?}");
    }
}

/// Debian's own files, with `more` beside them, and the test root in place of the real one.
fn unbound(more: &str, port: u16, questions: &str) {
    let hints = Hierarchy::HINTS;
    shell(&format!(
        "cp -r /etc/unbound etc; mount --bind etc /etc/unbound; mount -t tmpfs tmpfs /var/lib/unbound; cp {} /var/lib/unbound/root.key",
        Hierarchy::ANCHOR
    ));
    write(
        "etc/unbound.conf.d/site.conf",
        &format!("server:\n root-hints: {hints}\n username: \"\"\n{more}"),
    );
    let (command, config) = ("unbound -d".into(), "/etc/unbound/unbound.conf");
    Trial { command, config, port, questions, compares_ad: true }.compare();
}

fn debians_unbound() {
    let _tree = Tree::start();
    unbound("", 53, "@::1 www.good.example");
}

fn unbound_behind_pi_hole() {
    let _tree = Tree::start();
    let options = "verbosity: 0, interface: 127.0.0.1, port: 5335, do-ip4: yes, do-udp: yes, do-tcp: yes, do-ip6: no, \
        prefer-ip6: no, harden-glue: yes, harden-dnssec-stripped: yes, use-caps-for-id: no, edns-buffer-size: 1232, \
        prefetch: yes, num-threads: 1, so-rcvbuf: 1m, private-address: 192.168.0.0/16, private-address: 169.254.0.0/16, \
        private-address: 172.16.0.0/12, private-address: 10.0.0.0/8, private-address: fd00::/8, private-address: fe80::/10";
    unbound(&options.replace(", ", "\n"), 5335, "@::1 www.good.example");
}

fn unbound_with_local_data_zones_and_clients() {
    let _tree = Tree::start();
    let blocked: String =
        (0..300).map(|n| format!("local-zone: \"n{n}.good.example\" always_nxdomain\n")).collect();
    let list = write("ads.conf", &(blocked + "local-zone: ads.good.example always_nxdomain\n"));
    let zone = write(
        "policy.zone",
        "$ORIGIN rpz.\n@ 60 SOA a. b. 1 1 1 1 1\nads.altered.example 60 CNAME .\n*.ads.altered.example 60 A 192.0.2.66\n",
    );
    let config = format!(
        r#" interface: 0.0.0.0
 access-control: 192.0.2.0/24 allow
 access-control: 127.0.0.9 refuse
 module-config: "respip validator iterator"
 domain-insecure: corp
 private-address: 192.168.0.0/16
 private-domain: corp
 private-domain: good.example
 local-zone: "lan." static
 local-data: "nas.lan. IN A 192.168.1.5"
 local-data: "a.b.lan 60 MX 10 nas.lan"
 local-data: 'nas.lan TXT "one two" three'
 local-data: "_ldap._tcp.lan SRV 0 5 389 nas.lan"
 local-data-ptr: "192.168.1.5 nas.lan"
 local-zone: apps.lan redirect
 local-data: "apps.lan A 192.168.1.6"
 local-zone: x.ads.plain.example always_null
 local-zone: www.plain.example typetransparent
 local-data: "www.plain.example A 192.0.2.77"
 local-data: "plain.example A 192.0.2.78"
 local-zone: 10.in-addr.arpa nodefault
 local-zone: test. nodefault
 include: {list}
stub-zone:
 name: corp
 stub-addr: 192.0.2.20@5300
rpz:
 name: rpz
 zonefile: {zone}
"#
    );
    let questions = "nas.lan, nas.lan AAAA, nas.lan TXT, a.b.lan MX, b.lan, no.lan, _ldap._tcp.lan SRV, -x 192.168.1.5, -x 192.168.1.6, \
        apps.lan, x.y.apps.lan, x.apps.lan MX, x.ads.plain.example, y.x.ads.plain.example AAAA, www.plain.example, plain.example MX, \
        x.ads.good.example, n7.good.example, rebound.good.example, www.corp, www.glued.corp, www.far.corp, ads.altered.example, \
        x.ads.altered.example, +noadflag -b 127.0.0.9 localhost";
    unbound(&config, 53, questions);
}

fn unbound_forwarding_over_tls() {
    let (_tree, _upstream) = (Tree::start(), Recursor::Bind.start(Addresses::SERVER));
    let _front = EncryptedServer::Dnsdist.start(Certificate::Good, "");
    let config = format!(
        " tls-cert-bundle: {AUTHORITY}\n module-config: \"dns64 validator iterator\"\n dns64-prefix: 2001:db8:64::/96\n\
         forward-zone:\n name: \".\"\n forward-tls-upstream: yes\n forward-addr: {V4}@853#{NAME}\n"
    );
    unbound(&config, 53, "plain.example AAAA");
}

fn dnsmasq(config: &str, flags: &str, questions: &str) {
    let (_tree, _upstream) = (Tree::start(), Recursor::Bind.start(Addresses::SERVER));
    let hosts = write(
        "hosts",
        "127.0.0.1 localhost.\n::1 localhost\n192.168.1.5 nas\n192.168.1.6 tv.other\n",
    );
    shell(&format!("mount --bind {hosts} /etc/hosts"));
    let ds = shell(&format!("cut -d' ' -f4- {} | tr ' ' ,", Hierarchy::ANCHOR));
    let config = &write("dnsmasq.conf", &config.replace("ROOT-DS", ds.trim()));
    let command = format!("dnsmasq -k -x /run/dnsmasq.pid -8 - -u root {flags} -C {config}");
    // Unless it validates, dnsmasq clears the upstream's AD.
    Trial { command, config, port: 53, questions, compares_ad: flags == "--dnssec" }.compare();
}

/// The file that Debian ships has only comments, and its service adds the flag.
fn debians_dnsmasq() {
    dnsmasq(
        "# Configuration file for dnsmasq.\n#port=5353\n",
        "--local-service",
        "nas, -x 192.168.1.5, @198.51.100.1 nas, @2001:db8::1 nas",
    );
}

fn dnsmasq_at_home() {
    let leases = write("leases", "0 aa:bb:cc:00:00:01 198.51.100.2 laptop *\n");
    write(
        "d/ads.conf",
        "address=/ads.good.example/\naddress=/ads.altered.example/#\nlocal=/x.ads.plain.example/\nserver=/y.x.ads.plain.example/#\n",
    );
    let long: String = (0..300).map(|n| format!("local=/n{n}.plain.example/\n")).collect();
    write("d/long.conf", &(long + "local=/rebound.good.example/\nlocal=/alias.good.example/\n"));
    write("d/off.conf.bak", "address=/www.good.example/\n");
    let more = write("more-hosts", "192.168.1.7 printer\n");
    let config = format!(
        r#"domain-needed
bogus-priv
no-resolv
server={V4}
server=/corp/192.0.2.20#5300
rev-server=10.0.0.0/24,192.0.2.11
listen-address=127.0.0.1,198.51.100.1
local=/lan/
domain=lan
expand-hosts
addn-hosts={more}
conf-dir={WORK}/d,*.conf
stop-dns-rebind
rebind-domain-ok=/corp/good.example/
cache-size=1000
address=/apps.lan/192.168.1.8
address=/plain.other/192.168.1.9
txt-record=t.plain.other,hi
server=/rebound.good.example/#
host-record=alias.good.example,192.168.1.2
host-record=gw,gw.lan,192.168.1.1,fd00::1
cname=files.lan,media.lan,nas.lan
txt-record=plain.example,"v=spf1 -all, really",two
mx-host=lan,nas.lan,5
srv-host=_ldap._tcp,nas.lan,389
ptr-record=_http._tcp.lan,nas.lan
caa-record=nas.lan,0,issue,ca.example
naptr-record=sip.lan,1,2,s,SIP+D2U,,_sip._udp.lan
dns-rr=odd.lan,65280,01:02
dhcp-range=198.51.100.2,198.51.100.2,12h
dhcp-leasefile={leases}
"#
    );
    let questions = "nas, nas AAAA, nas.lan, nas.lan AAAA, printer.lan, tv.other, tv.other AAAA, no.lan, nodots, -x 192.168.1.5, -x 192.168.1.99, \
        laptop, laptop.lan, -x 198.51.100.2, x.y.apps.lan, y.x.ads.plain.example, x.plain.other, x.plain.other MX, gw AAAA, -x fd00::1, -x 192.168.1.1, \
        media.lan, plain.example TXT, plain.example, lan MX, _ldap._tcp.lan SRV, _http._tcp.lan PTR, nas.lan CAA, sip.lan NAPTR, \
        odd.lan TYPE65280, ads.good.example, x.ads.good.example, y.ads.altered.example AAAA, www.corp, rebound.good.example, \
        t.plain.other, alias.good.example AAAA, n7.plain.example";
    dnsmasq(&config, "", questions);
}

fn dnsmasq_validating() {
    let config = format!(
        "interface=lo\nbind-interfaces\nno-resolv\nserver={V4}\nserver=/corp/192.0.2.20\ndnssec\ntrust-anchor=.,ROOT-DS\n"
    );
    dnsmasq(&config, "--dnssec", "www.corp, @198.51.100.1 nas");
}
