//! The recipes of the manual, run with the very text that it prints.

use std::time::Duration;

use super::list::{Check, NO_FRAGMENTS, checks};
use crate::harness::{
    dig::dig,
    dnsfit::Resolver,
    files::{WORK, write},
    manual::blocks,
    process::{Daemon, shell, try_shell, wait_at_most},
    scenario::Lab,
    software::{servers::Software, zones::LARGEST},
};

const MANUAL: &str = include_str!("../../docs/recipes.md");
/// `testnets/install` unpacks it here, since installing it would take over the host's resolv.conf.
const RESOLVED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/systemd-resolved");

pub fn all() -> Vec<Check> {
    checks![
        the_machines_resolver,
        beside_systemd_resolved,
        upstream_of_dnsmasq,
        a_monitoring_check,
        several_behind_dnsdist
    ]
}

fn start_with(config: &str) -> Resolver {
    Resolver::start(&format!("--config {}", write("dnsfit.toml", config)))
}

fn assert_the_system_resolves() {
    assert_eq!(shell(&format!("getent ahostsv4 {LARGEST} | grep -c STREAM")).trim(), "160");
}

fn the_machines_resolver() {
    let (_lab, blocks) =
        (Lab::simple(Software::Bind, &[NO_FRAGMENTS]), blocks(MANUAL, "The machine's resolver"));
    write("resolv.conf", blocks[1]);
    let _resolver = start_with(blocks[0]);
    assert_the_system_resolves();
}

fn beside_systemd_resolved() {
    let (_lab, blocks) =
        (Lab::simple(Software::Bind, &[NO_FRAGMENTS]), blocks(MANUAL, "Beside systemd-resolved"));
    let resolver = start_with(blocks[0]);
    write("resolv.conf", "nameserver 127.0.0.53\n");
    let drop_in = write("resolved.conf", &format!("{}LLMNR=no\nMulticastDNS=no\n", blocks[1]));
    // It insists on a user of its own, which only this sandbox gets to see.
    shell(&format!(
        "mkdir -p /run/systemd/resolved.conf.d; cp {drop_in} /run/systemd/resolved.conf.d/dnsfit.conf\n\
         (cat /etc/passwd; echo systemd-resolve:x:991:991::/:/bin/false) > passwd; mount --bind passwd /etc/passwd\n\
         mkdir -p /run/dbus; dbus-daemon --system --fork --nopidfile"
    ));
    let _resolved = Daemon::start(&format!(
        "env LD_LIBRARY_PATH=$(echo '{RESOLVED}'/usr/lib/*-linux-*/systemd) '{RESOLVED}/lib/systemd/systemd-resolved'"
    ));
    wait_at_most(Duration::from_secs(10), "the stub listens", || {
        !shell("ss -Hlnt src 127.0.0.53:53").is_empty()
    });
    assert_the_system_resolves();
    assert!(resolver.status()["queries"]["forwarded"].as_u64() > Some(0));
}

fn upstream_of_dnsmasq() {
    let (_lab, blocks) =
        (Lab::simple(Software::Bind, &[NO_FRAGMENTS]), blocks(MANUAL, "Upstream of dnsmasq"));
    let _resolver = start_with(blocks[0]);
    let _dnsmasq = Daemon::start(&format!(
        "dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}",
        write("dnsmasq.conf", blocks[1])
    ));
    wait_at_most(Duration::from_secs(10), "dnsmasq listens", || {
        !shell("ss -Hlnt sport = :53").is_empty()
    });
    dig(&format!("@127.0.0.1 {LARGEST}")).assert_is_test(159);
}

fn a_monitoring_check() {
    let lab = Lab::simple(Software::Bind, &[]);
    let script = write("check", blocks(MANUAL, "A monitoring check")[0]);
    let check = |server| {
        let output = try_shell(&format!("sh {script} {server}"));
        (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
    };
    assert_eq!(check("192.0.2.53"), (0, "OK\n".into()));
    lab.network.set_filters(&[NO_FRAGMENTS]);
    let (status, text) = check("192.0.2.53");
    assert!(
        status == 1 && text.starts_with("WARNING 192.0.2.53: IP fragments are dropped"),
        "{text}"
    );
    assert_eq!((check("192.0.2.53:54").0, check("192.0.2").0), (2, 3));
}

fn several_behind_dnsdist() {
    let (_lab, blocks) = (
        Lab::simple(Software::Bind, &[NO_FRAGMENTS]),
        blocks(MANUAL, "Several instances behind dnsdist"),
    );
    shell("ip address add 203.0.113.1/24 dev lo");
    let start = |host: u8| {
        let config = write(
            &format!("{host}.toml"),
            &blocks[0].replace("203.0.113.11", &format!("203.0.113.{host}")),
        );
        let daemon =
            Daemon::start(&format!("dnsfit serve --config {config} --state-dir {WORK}/{host}"));
        wait_at_most(Duration::from_secs(10), "it listens", || {
            daemon.log().contains("listening on")
        });
        daemon
    };
    let [first, _second] = [11, 12].map(start);
    let config = write(
        "dnsdist.conf",
        &format!("setSecurityPollSuffix('')\n{}", blocks[1].replace("example.org", "example.test")),
    );
    let dnsdist = Daemon::start(&format!("dnsdist --supervised --disable-syslog -C {config}"));
    wait_at_most(Duration::from_secs(10), "both are up", || {
        dnsdist.log().matches("as 'up'").count() == 2
    });
    let ask_all = || {
        (140..160)
            .for_each(|n| dig(&format!("@203.0.113.1 test{n}.example.test")).assert_is_test(n))
    };
    ask_all();
    for host in [11, 12] {
        let answers =
            shell(&format!("dnsfit status --json --state-dir {host} | jq .cache_entries"));
        assert!((2..21).contains(&answers.trim().parse().unwrap()), "each has a part of the names");
    }
    drop(first);
    wait_at_most(Duration::from_secs(10), "the loss is seen", || {
        dnsdist.log().contains("as 'down'")
    });
    ask_all();
}
