//! TSIG and cookies, against real servers.

use std::fs;

use super::list::{Check, NO_FRAGMENTS, checks};
use crate::harness::{
    V4, V6,
    dnsfit::{Resolver, probe},
    network::Topology,
    process::shell,
    scenario::Lab,
    software::{
        servers::{Server, Software},
        zones::LARGEST,
    },
};

pub fn all() -> Vec<Check> {
    checks![
        tsig_works_with_bind,
        tsig_works_with_knot,
        a_bad_key_or_clock_is_named,
        a_server_that_requires_cookies_gets_them
    ]
}

/// Returns the secret.
fn make_key(file: &str, name: &str) -> String {
    shell(&format!("tsig-keygen {name} > {file}; chmod a+r {file}"));
    fs::read_to_string(file).unwrap().split('"').nth(3).unwrap().to_owned()
}

fn bind_with_key() -> Server {
    let options = "allow-query { key shared; };".into();
    Server {
        statements: fs::read_to_string("shared.key").unwrap(),
        options,
        ..Server::new(Software::Bind)
    }
}

fn tsig_works_with_bind() {
    let secret = make_key("shared.key", "shared");
    check_signed(&bind_with_key(), &secret);
}

fn tsig_works_with_knot() {
    let secret = make_key("shared.key", "shared");
    let statements = format!(
        "key:\n  - id: shared\n    algorithm: hmac-sha256\n    secret: {secret}\n\
         acl:\n  - id: signed\n    key: shared\n    action: transfer\n\
         template:\n  - id: default\n    acl: signed\n"
    );
    check_signed(&Server { statements, ..Server::new(Software::Knot) }, &secret);
}

fn check_signed(server: &Server, secret: &str) {
    let lab = Lab::new(Topology::default(), server, &[]);
    let resolver =
        Resolver::start(&format!("--upstream {V6} --key-file shared.key --cache-size 0"));
    resolver.assert_resolves(159);
    resolver.await_mode("4096");
    resolver.assert_resolves(159);
    assert_eq!(resolver.status()["servers"][0]["counters"]["discarded"], 0);

    lab.network.set_filters(&[NO_FRAGMENTS]);
    let probed =
        probe(&format!("{V4} --key-file shared.key --name example.test --large {LARGEST}/A"));
    assert_eq!(probed.codes(Some("fault")), ["fragments-blocked"]);
    assert_eq!(
        probed.server()["to_server"]["largest_payload"],
        1472,
        "signed probes keep their size"
    );
    let shown = [
        probed.report.to_string(),
        resolver.daemon.log(),
        resolver.status().to_string(),
        shell("cat /proc/*/cmdline || true"),
    ];
    assert!(shown.iter().all(|text| !text.contains(secret)));
}

fn a_bad_key_or_clock_is_named() {
    make_key("shared.key", "shared");
    make_key("wrong-secret.key", "shared");
    make_key("wrong-name.key", "other");
    let _lab = Lab::new(Topology::default(), &bind_with_key(), &[]);
    let skewed = "env FAKETIME=+1h DONT_FAKE_MONOTONIC=1 LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketime.so.1)";
    for (launcher, file, cause) in [
        ("", "wrong-secret", "BADSIG"),
        ("", "wrong-name", "BADKEY"),
        (skewed, "shared", "BADTIME"),
    ] {
        let probed =
            crate::harness::dnsfit::probe_with(launcher, &format!("{V4} --key-file {file}.key"));
        assert_eq!((probed.status, probed.codes(None)), (1, vec!["tsig-failed"]));
        assert!(probed.server()["findings"][0]["message"].as_str().unwrap().contains(cause));

        let resolver =
            Resolver::start_with(launcher, &format!("--upstream {V4} --key-file {file}.key"));
        let reply = resolver.dig("test0.example.test");
        assert!(reply.status() == "SERVFAIL" && reply.text.contains("TSIG"), "{}", reply.text);
        assert!(resolver.daemon.log().contains(cause));
    }
}

fn a_server_that_requires_cookies_gets_them() {
    let server =
        Server { options: "require-server-cookie yes;".into(), ..Server::new(Software::Bind) };
    let _lab = Lab::new(Topology::default(), &server, &[]);
    let resolver = Resolver::start(&format!("--upstream {V4} --no-probe"));
    (0..5).for_each(|n| resolver.assert_resolves(n));
    let counters = &resolver.status()["servers"][0]["counters"];
    assert_eq!(
        (&counters["udp_queries"], &counters["tcp_queries"]),
        (&6.into(), &0.into()),
        "one BADCOOKIE, and no TCP"
    );
}
