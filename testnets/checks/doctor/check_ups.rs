//! Each fault alone and in mixes: what `doctor` says, and whether the command that it gives works.

use rand::{SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::Value;

use super::faults::{
    FAULTS,
    Fault::{self, *},
    FaultyHost,
};
use crate::{
    checks::{
        list::{Check, checks, named},
        recursion::explain::{network, system_resolver, zone},
    },
    harness::{
        V4,
        dig::dig,
        dnsfit::Resolver,
        filter::{Filter, Loss, Way},
        network::Addresses,
        process::{AS_NOBODY, Daemon, shell, try_shell, wait_until},
        software::{
            encrypted::{AUTHORITY, Certificate, EncryptedServer},
            hierarchy::Hierarchy,
            resolvers::Recursor,
        },
    },
};

/// `DOCTOR_MIXES` in the environment asks for more.
const MIXES: u64 = 6;

pub fn all() -> Vec<Check> {
    let mut all = checks![
        a_sound_host_gets_one_screen_and_a_command_that_validates,
        the_servers_behind_systemd_resolved_are_checked_and_local_names_stay,
        an_encrypted_resolver_is_checked_and_offered,
        an_outage_is_seen_behind_a_cache_that_still_denies_names,
        a_log_in_page_is_not_taken_for_the_root,
    ];
    all.extend(FAULTS.map(|(fault, expected)| {
        named(module_path!(), &format!("{fault:?}"), move || alone(fault, expected))
    }));
    let mixes = std::env::var("DOCTOR_MIXES").map_or(MIXES, |count| count.parse().unwrap());
    all.extend(
        (0..mixes).map(|seed| named(module_path!(), &format!("mix_{seed}"), move || mixed(seed))),
    );
    all
}

/// Runs without privileges, and checks the schema and the exit status.
pub fn doctor(launcher: &str, arguments: &str) -> Value {
    let output = try_shell(&format!(
        "{AS_NOBODY} {launcher} dnsfit doctor --json {} {arguments}",
        Hierarchy::flags()
    ));
    let check_up: Value = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(&output.stderr)));
    for schema in [
        include_str!("../../../docs/doctor.schema.json"),
        include_str!("../../../tests/formats/check-up-1.schema.json"),
    ] {
        jsonschema::validate(&serde_json::from_str(schema).unwrap(), &check_up)
            .expect("the check-up should fit its schema");
    }
    let has_fault = findings(&check_up).iter().any(|finding| finding.ends_with(" fault"));
    assert_eq!(output.status.code(), Some(has_fault.into()));
    check_up
}

/// Each as its code and severity.
pub fn findings(check_up: &Value) -> Vec<String> {
    let gist = |finding: &Value| {
        ["code", "severity"].map(|field| finding[field].as_str().unwrap()).join(" ")
    };
    check_up["findings"].as_array().unwrap().iter().map(gist).collect()
}

pub fn serve_arguments(check_up: &Value) -> Option<String> {
    let words = check_up["serve_arguments"].as_array()?.iter().map(|word| word.as_str().unwrap());
    Some(words.collect::<Vec<_>>().join(" "))
}

/// Holds the command to what these faults leave possible, and runs it.
fn try_the_command(host: &FaultyHost, faults: &[Fault], check_up: &Value) {
    let has = |fault| faults.contains(&fault);
    let has_proxy = !(has(ServerUdpBlocked) && has(ServerTcpBlocked));
    let has_server = has_proxy && (!has(DeadServer) || has(Intercepted) && !has(ServerUdpBlocked));
    let has_root =
        !(has(OnlyOwnResolver) || has(Intercepted) || has(RootUdpBlocked) && has(RootTcpBlocked));
    let context = format!("{faults:?}: {:#} {}", check_up["findings"], check_up["serve_arguments"]);
    let arguments = serve_arguments(check_up);
    assert_eq!(arguments.is_some(), !has(NoNetwork) && (has_server || has_root), "{context}");
    let Some(arguments) = arguments else { return };
    let is_vouched_for = has_server && !has(SignaturesStripped);
    let validates = is_vouched_for || has_root && !has(FastClock);
    assert_eq!(check_up["serve_validates"], validates, "{context}");
    let resolver =
        Resolver::start_with(&host.launcher, &format!("{arguments} {}", Hierarchy::flags()));
    let ask = |name| resolver.dig(&format!("+time=10 {name}")).gist();
    let answer = ask("www.sound.test");
    // With a slow clock it checks signatures, but sets no AD of its own.
    let expected = if validates && (!has(SlowClock) || arguments.contains("--no-validate")) {
        "NOERROR ad 198.18.0.1"
    } else {
        "NOERROR 198.18.0.1"
    };
    assert_eq!(answer, expected, "{context}");
    if has_root && !has(FastClock) || !has(DenialsRewritten) {
        assert!(ask("none.sound.test").starts_with("NXDOMAIN"), "{context}");
    }
}

fn alone(fault: Fault, expected: &str) {
    let host = FaultyHost::build(&[fault]);
    let check_up = doctor(&host.launcher, "");
    let mut found = findings(&check_up);
    found.retain(|finding| !finding.ends_with(" info") || finding == expected);
    found.dedup();
    assert_eq!(found, [expected], "{:#}", check_up["findings"]);
    try_the_command(&host, &[fault], &check_up);
}

fn mixed(seed: u64) {
    let mut random = StdRng::seed_from_u64(seed);
    let mut mix: Vec<_> = FAULTS[..FAULTS.len() - 1].sample(&mut random, 3).copied().collect();
    let has_both_clocks =
        mix.iter().filter(|(fault, _)| [SlowClock, FastClock].contains(fault)).count() == 2;
    mix.retain(|(fault, _)| !has_both_clocks || *fault != FastClock);
    let faults: Vec<_> = mix.iter().map(|(fault, _)| *fault).collect();
    let host = FaultyHost::build(&faults);
    let check_up = doctor(&host.launcher, "");
    // One fault may hide another, but none may be made up.
    let is_cut_off = faults.contains(&ServerUdpBlocked) && faults.contains(&ServerTcpBlocked);
    for finding in findings(&check_up).iter().filter(|finding| !finding.ends_with(" info")) {
        let code = finding.split(' ').next().unwrap();
        let is_true = mix.iter().any(|(_, expected)| expected.starts_with(code))
            || is_cut_off && code == "resolver-unreachable";
        assert!(is_true, "{faults:?}: {:#}", check_up["findings"]);
    }
    try_the_command(&host, &faults, &check_up);
}

fn a_sound_host_gets_one_screen_and_a_command_that_validates() {
    let _host = FaultyHost::build(&[]);
    shell(&format!(
        "nft 'table inet watch {{ chain out {{ type filter hook output priority 0; oifname lo accept; meta l4proto {{ udp, tcp }} \
         ip daddr != {{ {V4}, 192.0.2.10 }} counter; meta l4proto {{ udp, tcp }} ip6 daddr != 2001:db8:53::10 counter; }}; }}'"
    ));
    let text = shell(&format!("{AS_NOBODY} dnsfit doctor {}", Hierarchy::flags()));
    assert_eq!(
        shell("nft list table inet watch").matches("packets 0 ").count(),
        2,
        "only its own server and the root are asked"
    );
    let (command, lines) = (text.lines().last().unwrap(), text.lines().rev().skip(1));
    assert!(text.lines().count() < 24 && lines.clone().all(|line| line.len() <= 80), "{text}");
    assert!(lines.filter(|line| line.starts_with("OK ")).count() >= 9, "{text}");
    let serve = Daemon::start(&format!("env XDG_STATE_HOME=/run/testnet {command}"));
    wait_until("it listens", || serve.log().contains("listening on"));
    assert_eq!(dig("@127.0.0.1 -p 5335 www.sound.test").gist(), "NOERROR ad 198.18.0.1");
}

fn the_servers_behind_systemd_resolved_are_checked_and_local_names_stay() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _router =
        system_resolver("server:\n local-zone: lan. static\n local-data: \"nas.lan. A 10.0.0.3\"");
    let _stub = Daemon::start(
        "dnsmasq -k -x /run/dnsmasq.pid -8 - -C /dev/null --no-resolv --bind-interfaces -a 127.0.0.53 --server=127.0.0.2",
    );
    shell(
        "ip address add 127.0.0.53/8 dev lo; mkdir -p /run/systemd/resolve; printf 'nameserver 127.0.0.9\nnameserver 127.0.0.2\n' >/run/systemd/resolve/resolv.conf; \
         printf 'nameserver 127.0.0.53\nsearch lan\n' >/etc/resolv.conf",
    );
    wait_until("the stub answers", || dig("@127.0.0.53 test SOA").status() == "NOERROR");
    let check_up = doctor("", "");
    assert_eq!(
        findings(&check_up)[0],
        "resolver-unreachable warning",
        "{:#}",
        check_up["findings"]
    );
    assert_eq!(check_up["servers"].as_array().unwrap().len(), 2);
    let arguments = serve_arguments(&check_up).unwrap();
    assert_eq!(arguments, "--upstream 127.0.0.2 --validate --forward lan=127.0.0.2");
    let resolver = Resolver::start(&format!("{arguments} --trust-anchor {}", Hierarchy::ANCHOR));
    assert_eq!(resolver.dig("nas.lan").gist(), "NOERROR 10.0.0.3");
}

fn an_encrypted_resolver_is_checked_and_offered() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _resolver = Recursor::Unbound.start(Addresses::SERVER);
    let _front = EncryptedServer::Dnsdist.start(Certificate::Good, "");
    let check_up = doctor("", &format!("--resolver https://{V4}/dns-query --tls-ca {AUTHORITY}"));
    let arguments = serve_arguments(&check_up).unwrap();
    assert!(arguments.starts_with("--upstream https://"), "{check_up:#}");
    let resolver = Resolver::start(&format!("{arguments} --trust-anchor {}", Hierarchy::ANCHOR));
    assert_eq!(resolver.dig("www.sound.test").gist(), "NOERROR ad 198.18.0.1");

    let mut found =
        findings(&doctor("", &format!("--resolver tls://{V4}#other.test --tls-ca {AUTHORITY}")));
    found.retain(|finding| finding.ends_with(" fault"));
    assert_eq!(found, ["certificate-rejected fault"]);
}

fn an_outage_is_seen_behind_a_cache_that_still_denies_names() {
    let network = network();
    let _tree = Hierarchy::start(&Hierarchy::usual_zones());
    let _resolver = system_resolver("server: aggressive-nsec: yes");
    assert_eq!(doctor("", "")["serve_validates"], true);
    network.set_filters(&[Filter::new(Loss::Everything, Way::Both)]);
    let check_up = doctor("", "");
    assert_eq!(findings(&check_up)[0], "fault-behind-server fault", "{:#}", check_up["findings"]);
    assert_eq!(serve_arguments(&check_up), None);
}

fn a_log_in_page_is_not_taken_for_the_root() {
    let _network = network();
    let _tree = Hierarchy::below_test([]);
    let _portal = Daemon::start(&format!(
        "ip netns exec server dnsmasq -k -x /run/dnsmasq.pid -8 - -C /dev/null --no-resolv --bind-interfaces -a {V4} --address=/#/192.0.2.1 --local=/#/"
    ));
    shell(&format!(
        "ip netns exec r1 nft 'table ip nat {{ chain in {{ type nat hook prerouting priority -100; th dport 53 dnat to {V4}; }}; }}'; ip -6 route del 2001:db8:53::/64"
    ));
    wait_until("the portal answers", || dig(&format!("@{V4} a.test")).status() == "NOERROR");
    let check_up = doctor("", "");
    assert_eq!(findings(&check_up)[0], "nxdomain-rewritten fault", "{:#}", check_up["findings"]);
    assert_eq!(serve_arguments(&check_up), None);
}
