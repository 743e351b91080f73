//! Lists, zones and the system's own servers.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::{
    checks::list::{Check, NO_FRAGMENTS, checks},
    harness::{
        V4, V6,
        dnsfit::probe,
        files::write,
        process::{Daemon, shell, try_shell, wait_until},
        scenario::Lab,
        software::servers::Software,
    },
};

pub fn all() -> Vec<Check> {
    checks![
        a_zone_gives_every_address_and_a_shared_fault_is_called_near,
        the_default_is_resolv_conf_seen_through_the_stub,
        a_long_list_is_streamed_and_summed_up,
        ctrl_c_leaves_a_partial_report,
    ]
}

/// Puts `count` servers behind the responder, and returns their list. Every tenth is dead.
pub fn crowd(count: u32) -> String {
    shell(
        "ip netns exec server ip route replace local 198.18.0.0/15 dev lo; ip netns exec r1 ip route replace 198.18.0.0/15 via 192.0.2.53",
    );
    shell(
        "ip netns exec r1 nft 'table ip dead { chain through { type filter hook forward priority 0; ip daddr 198.19.0.0/16 drop; }; }'",
    );
    let line =
        |n: u32| format!("198.{}.{}.{}\n", 18 + u32::from(n % 10 == 9), n / 250, 1 + n % 250);
    write("servers.txt", &(0..count).map(line).collect::<String>())
}

fn addresses(report: &Value) -> Vec<&str> {
    report["servers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|server| server["address"].as_str().unwrap())
        .collect()
}

fn a_zone_gives_every_address_and_a_shared_fault_is_called_near() {
    let _lab = Lab::simple(Software::Bind, &[NO_FRAGMENTS]);
    let probed = probe("--zone Example.TEST.");
    assert_eq!(addresses(&probed.report), [V4, V6]);
    assert_eq!(probed.server()["name"], "ns.example.test");
    assert!(probed.report["findings"][0].is_null(), "one name may be one host");
    assert_eq!(probe(&format!("{V4} {V6}")).report["findings"][0]["code"], "shared-fault");
    assert_eq!(addresses(&probe("--zone example.test -6 --plan quick").report), [V6]);
    assert_eq!(addresses(&probe("ns.example.test -4 --plan quick").report), [V4]);
    let not_a_zone = try_shell("dnsfit probe --zone test0.example.test");
    assert_eq!(not_a_zone.status.code(), Some(2));
}

fn the_default_is_resolv_conf_seen_through_the_stub() {
    let _lab = Lab::simple(Software::Bind, &[]);
    assert_eq!(addresses(&probe("").report), [V4]);
    write("resolv.conf", "nameserver 127.0.0.53\noptions edns0 trust-ad\n");
    shell(&format!(
        "mkdir -p /run/systemd/resolve; echo nameserver {V6} > /run/systemd/resolve/resolv.conf"
    ));
    assert_eq!(addresses(&probe("").report), [V6]);
}

fn a_long_list_is_streamed_and_summed_up() {
    let _lab = Lab::simple(Software::Responder, &[]);
    let list = crowd(100);
    let streamed = try_shell(&format!("dnsfit probe --servers-from - --jsonl < {list}"));
    let lines: Vec<Value> = String::from_utf8(streamed.stdout)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let count = |fragments: &str| {
        lines.iter().filter(|line| line["from_server"]["fragments"] == fragments).count()
    };
    assert_eq!((streamed.status.code(), count("pass"), count("unknown")), (Some(3), 90, 10));
    assert!(streamed.stderr.is_empty(), "no progress bar in a pipe");

    let table = String::from_utf8(try_shell(&format!("dnsfit probe --servers-from {list}")).stdout)
        .unwrap();
    assert!(
        table.contains("100 servers: 90 without a fault, 0 with one, 10 unreachable."),
        "{table}"
    );
}

fn ctrl_c_leaves_a_partial_report() {
    let _lab = Lab::simple(Software::Responder, &[]);
    let list = crowd(1000);
    shell(
        "nft 'table ip seen { chain out { type filter hook output priority 0; ip daddr 198.18.0.100-198.18.0.110 counter; }; }'",
    );
    let mut probe = Daemon::start(&format!("dnsfit probe --servers-from {list} --json"));
    wait_until("the first servers are done", || {
        !shell("nft list table ip seen").contains("packets 0 ")
    });
    probe.signal(Signal::SIGINT);
    assert_eq!(probe.exit_code(), Some(130));
    let report: Value = serde_json::from_str(&probe.log()).unwrap();
    assert!(report["interrupted"] == true && (30..900).contains(&addresses(&report).len()));
}
