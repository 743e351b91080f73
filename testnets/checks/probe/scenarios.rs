//! Each scenario file, for each family.

use crate::{
    checks::list::{Check, named},
    harness::{
        Family,
        dig::{dig, kdig},
        dnsfit::{Resolver, probe_with},
        process::AS_NOBODY,
        scenario::{ProbeExpectation, Scenario, ServeExpectation},
    },
};

pub fn all() -> Vec<Check> {
    let mut checks = Vec::new();
    for name in Scenario::names() {
        let scenario = Scenario::load(&name);
        assert!(scenario.probe.is_some() || scenario.serve.is_some(), "{name} expects nothing");
        for family in Family::BOTH
            .into_iter()
            .filter(|&family| scenario.family.is_none_or(|only| only == family))
        {
            // Apart, so that neither gains from an MTU that the other has made the kernel learn.
            let (test, scenario) = (format!("{name}::{}", family.name()), Scenario::load(&name));
            if scenario.serve.is_some() {
                let scenario = Scenario::load(&name);
                checks.push(named("serve", &test, move || {
                    let _lab = scenario.build();
                    check_resolver(scenario.serve.as_ref().unwrap(), family);
                }));
            }
            if scenario.probe.is_some() {
                checks.push(named("probe", &test, move || {
                    let _lab = scenario.build();
                    check_probe(scenario.probe.as_ref().unwrap(), family);
                }));
            }
        }
    }
    checks
}

fn check_probe(expected: &ProbeExpectation, family: Family) {
    let launcher = if expected.privileged { "" } else { AS_NOBODY };
    let probed = probe_with(launcher, &format!("{} {}", family.server(), expected.arguments));
    let mut shown = probed.server().clone();
    shown["probes"] = shown["probes"].as_array().unwrap().len().into();
    println!("{shown}");

    let own = if family == Family::Ipv4 { &expected.ipv4 } else { &expected.ipv6 };
    for (path, value) in expected.both.iter().chain(own) {
        assert_eq!(
            probed.server().pointer(&format!("/{}", path.replace('.', "/"))),
            Some(value),
            "{path}"
        );
    }
    assert_eq!(probed.codes(Some("fault")), expected.faults);
    for code in &expected.findings {
        assert!(probed.codes(None).contains(&code.as_str()), "{code} is missing");
    }
    let status = match expected.faults.as_slice() {
        [] => 0,
        [only] if only == "unreachable" => 3,
        _ => 1,
    };
    assert_eq!(probed.status, status);
}

fn check_resolver(expected: &ServeExpectation, family: Family) {
    let resolver = Resolver::start(&format!("--upstream {} --cache-size 0", family.server()));
    let own = if family == Family::Ipv4 { "127.0.0.1" } else { "::1" };
    for &n in &expected.names {
        dig(&format!("@{own} +bufsize=4096 +ignore test{n}.example.test")).assert_is_test(n);
    }
    resolver.await_mode(&expected.mode);
    // Without EDNS, kdig must be sent to TCP for a large answer.
    for &n in &expected.names {
        kdig(&format!("@{own} test{n}.example.test")).assert_is_test(n);
    }
    assert_eq!(resolver.mode(), expected.mode);
}
