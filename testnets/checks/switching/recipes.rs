//! The manual's recipes for people who switch, run with the very text that it prints.

use super::tree::Tree;
use crate::{
    checks::list::{Check, checks},
    harness::{
        dig::{dig, kdig},
        dnsfit::Resolver,
        files::{WORK, write},
        manual::blocks,
        process::{Daemon, shell, try_shell, wait_until},
    },
};

const SWITCHING: &str = include_str!("../../../docs/switching.md");

pub fn all() -> Vec<Check> {
    checks![behind_pi_hole, tls_and_https_through_dnsdist, updating_a_list]
}

fn start_with(config: &str) -> Resolver {
    Resolver::recursive(&format!("--config {}", write("dnsfit.toml", config)))
}

fn behind_pi_hole() {
    let (_tree, blocks) = (Tree::start(), blocks(SWITCHING, "Behind Pi-hole"));
    let list = write("list", "ads.good.example\n");
    let more = format!("block = '{list}'\nlocal-zone = 'empty.example'\n");
    let _resolver = start_with(&(more + blocks[0]));
    let _dnsmasq = Daemon::start(&format!(
        "dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}",
        write("dnsmasq.conf", blocks[1])
    ));
    let gist = |name| dig(&format!("@127.0.0.1 {name}")).gist();
    wait_until("dnsmasq answers", || gist("www.plain.example") == "NOERROR 198.18.0.1");
    assert_eq!(["www.altered.example", "rebound.good.example"].map(gist), ["SERVFAIL", "NOERROR"]);
    // The second answer may be from dnsmasq's cache.
    for name in ["ads.good.example", "x.empty.example", "empty.example"] {
        assert_eq!([name; 2].map(gist), ["NXDOMAIN"; 2], "{name}");
    }
}

fn tls_and_https_through_dnsdist() {
    let (_tree, blocks) = (Tree::start(), blocks(SWITCHING, "Serve TLS and HTTPS"));
    let _resolver = start_with(blocks[0]);
    shell(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -keyout key.pem -out cert.pem",
    );
    let config = write(
        "dnsdist.conf",
        &format!("setSecurityPollSuffix('')\n{}", blocks[1].replace("/etc/dnsdist", WORK)),
    );
    let dnsdist = Daemon::start(&format!("dnsdist --supervised --disable-syslog -C {config}"));
    wait_until("dnsfit is seen to be up", || dnsdist.log().contains("as 'up'"));
    for transport in ["+tls", "+https"] {
        assert_eq!(
            kdig(&format!("{transport} @127.0.0.1 www.good.example")).answers()[0][4],
            "198.18.0.1"
        );
    }
}

fn updating_a_list() {
    let script =
        write("update", blocks(include_str!("../../../docs/blocking.md"), "Updating a list")[0]);
    let list = write("list", "old.test\n");
    let resolver = Resolver::start(&format!("--block {list} --upstream 127.0.0.1:9"));
    let is_blocked = |name| resolver.dig(name).text.contains("blocked by");
    let update = |text| {
        try_shell(&format!("sh {script} file://{} {list}", write("published", text)))
            .status
            .success()
    };
    for failed in ["", "\n<!DOCTYPE html>\n<title>\nlists.example\n</title>\n"] {
        assert!(!update(failed) && is_blocked("old.test"));
    }
    assert!(update("new.test\n"));
    wait_until("the new list holds", || is_blocked("new.test") && !is_blocked("old.test"));
}
