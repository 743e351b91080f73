//! Validation with real signers, private zones and a wrong clock.

use std::{thread, time::Duration};

use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dnsfit::Resolver,
        files::{WORK, write},
        network::{Addresses, Network, Topology},
        process::{AS_NOBODY, Daemon, shell, wait_until},
        software::{
            hierarchy::{Hierarchy, Zone},
            resolvers::Recursor,
            signing::Signing,
        },
    },
};

pub fn all() -> Vec<Check> {
    checks![
        nsds_dname_to_a_wildcard_is_secure,
        a_clock_that_is_behind_is_survived_and_shown_until_it_is_set,
        private_zones_are_answered_and_public_ones_still_validated,
        an_added_anchor_leaves_the_root_in_force,
        changes_of_the_roots_keys_are_logged_and_shown_though_nothing_can_be_saved,
    ]
}

fn signed(name: &str, records: &str) -> Zone {
    Zone::new(name, records, Some(Signing::SMALL))
}

fn status_text() -> String {
    shell(&format!("dnsfit status --state-dir {WORK}/state"))
}

fn nsds_dname_to_a_wildcard_is_secure() {
    let _network = Network::build(Topology::default());
    let records =
        "old DNAME wild.a.test.\n*.wild A 198.18.0.1\nb.wild A 198.18.0.2\nz A 198.18.0.3";
    let _tree = Hierarchy::below_test([signed("a.test", records)]);
    let gist = Resolver::recursive("").dig("x.old.a.test").gist();
    assert!(gist.starts_with("NOERROR ad 198.18.0.1"), "{gist}");
}

fn a_clock_that_is_behind_is_survived_and_shown_until_it_is_set() {
    let _network = Network::build(Topology::default());
    let expired = Signing { validity: [-30 * 86_400, -5 * 86_400], ..Signing::SMALL };
    let _tree = Hierarchy::below_test([
        signed("a.test", "www A 198.18.0.1"),
        Zone::new("old.test", "www A 198.18.0.1", Some(expired)),
    ]);
    let set_clock = |offset| write("clock", offset);
    let faked = format!(
        "env FAKETIME_TIMESTAMP_FILE={} FAKETIME_NO_CACHE=1 DONT_FAKE_MONOTONIC=1 LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1)",
        set_clock("-20d")
    );
    let resolver = Resolver::start_with(&faked, &format!("--recursive {}", Hierarchy::flags()));
    assert_eq!(resolver.dig("www.a.test").gist(), "NOERROR 198.18.0.1");
    assert!(resolver.dig("www.old.test").text.contains("a signature has expired"));
    wait_until("the log says so", || resolver.daemon.log().contains("clock is behind"));
    assert!(
        status_text().contains("Clock:   behind")
            && resolver.status()["validation"]["clock_behind"].is_string()
    );
    assert_eq!(resolver.dig("www.a.test").gist(), "NOERROR 198.18.0.1");

    set_clock("+0d");
    wait_until("the log says so", || resolver.daemon.log().contains("the clock has caught up"));
    assert_eq!(resolver.dig("www.a.test").gist(), "NOERROR ad 198.18.0.1");
    assert!(resolver.status()["validation"]["clock_behind"].is_null());

    drop(resolver);
    set_clock("-20d");
    let flags = format!("--recursive --save-cache {}", Hierarchy::flags());
    let mut resolver = Resolver::start_with(&faked, &flags);
    assert_eq!(resolver.dig("www.a.test").gist(), "NOERROR 198.18.0.1");
    resolver.daemon.signal(nix::sys::signal::Signal::SIGTERM);
    wait_until("it stops", || resolver.daemon.exit_code().is_some());
    assert_eq!(
        shell("ls state | grep -c cache || true"),
        "0\n",
        "it would outlast the setting of the clock"
    );
}

fn private_zones_are_answered_and_public_ones_still_validated() {
    const ROUTER: Addresses = Addresses::of_host(60);
    let _network = Network::build(Topology::default());
    let _tree = Hierarchy::below_test([signed("a.test", "www A 198.18.0.1")]);
    let _upstream = Recursor::Unbound.start(Addresses::SERVER);
    ROUTER.add_to_server();
    let router = ROUTER.v4();
    let _router = Daemon::start(&format!(
        "ip netns exec server dnsmasq -k -x /run/router.pid -C /dev/null --no-resolv --no-hosts --bind-interfaces \
         --listen-address={router} --server={V4} --local=/lan/ --host-record=nas.lan,100.64.0.7 \
         --host-record=nas.corp.a.test,10.0.0.7 --host-record=www.a.test,10.6.6.6"
    ));
    wait_until("the router answers", || {
        shell(&format!("dig +short +time=1 @{router} nas.lan || true")) == "100.64.0.7\n"
    });
    let forwarded = format!(
        "--validate --trust-anchor {} --forward lan={router} --forward corp.a.test={router}",
        Hierarchy::ANCHOR
    );
    for (flags, public) in [
        (format!("--forward 100.in-addr.arpa={router}"), "NOERROR ad 198.18.0.1"),
        (format!("--upstream {router}"), "SERVFAIL"),
    ] {
        let resolver = Resolver::start(&format!("{forwarded} {flags}"));
        for (question, expected) in [
            ("lao", "NXDOMAIN ad"),
            ("nas.lan", "NOERROR 100.64.0.7"),
            ("no.lan", "NXDOMAIN"),
            ("nas.corp.a.test", "NOERROR 10.0.0.7"),
            ("-x 100.64.0.7", "NOERROR nas.lan."),
            ("www.a.test", public),
        ] {
            assert_eq!(resolver.dig(question).gist(), expected, "{flags}: {question}");
        }
    }
}

fn an_added_anchor_leaves_the_root_in_force() {
    let _network = Network::build(Topology::default());
    let keep_ds_back = |records: String| {
        let (ds, rest): (Vec<_>, Vec<_>) = records.lines().partition(|line| line.contains(" DS "));
        write("corp.ds", &ds.join("\n"));
        rest.join("\n") + "\n"
    };
    let corp = Zone { delegate: keep_ds_back, ..signed("corp.test", "") };
    let _tree = Hierarchy::below_test([corp, signed("a.test", "")]);
    let are_secure = |resolver: &Resolver| {
        ["corp.test SOA", "a.test SOA"].map(|question| resolver.dig(question).has_flag("ad"))
    };
    {
        let added = Resolver::recursive("--add-trust-anchor corp.ds");
        assert_eq!(
            (are_secure(&added), added.daemon.log().contains("warning")),
            ([true; 2], false)
        );
    }
    let replaced = Resolver::start(&format!(
        "--recursive --root-hints {} --trust-anchor corp.ds",
        Hierarchy::HINTS
    ));
    assert_eq!(are_secure(&replaced), [true, false]);
    assert!(replaced.daemon.log().contains("nothing is validated outside corp.test"));
}

fn changes_of_the_roots_keys_are_logged_and_shown_though_nothing_can_be_saved() {
    let _network = Network::build(Topology::default());
    let _tree =
        Hierarchy::start(&[Zone::new(".", "", Some(Signing { keys: [1, 2], ..Signing::SMALL }))]);
    let run = |launcher| {
        let flags = format!("--recursive {} --listen 127.0.0.1:5335", Hierarchy::flags());
        let resolver = Resolver::start_with(launcher, &flags);
        assert!(resolver.dig("-p 5335 . SOA").has_flag("ad"));
        wait_until("the new key is logged", || {
            resolver.daemon.log().contains("is new, and will be trusted from")
        });
        resolver
    };
    shell("mkdir -m 755 state");
    let unwritable = run(AS_NOBODY);
    // Saving is tried each second.
    thread::sleep(Duration::from_secs(3));
    assert_eq!(
        unwritable.daemon.log().matches("warning").count(),
        1,
        "{}",
        unwritable.daemon.log()
    );
    drop(unwritable);
    let resolver = run("");
    let states = shell(&format!(
        "dnsfit status --json --state-dir {WORK}/state | jq -c '[.validation.root_keys[].state] | sort'"
    ));
    assert_eq!(states, "[\"pending\",\"trusted\"]\n", "{}", resolver.daemon.log());
    assert!(status_text().contains("pending until 20"));
}
