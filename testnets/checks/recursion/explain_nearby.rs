//! `dnsfit explain`, for the faults of real resolvers and of this host.

use serde_json::Value;

use super::explain::{explain, gist, network, system_resolver, warnings, zone};
use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dig::dig,
        files::write,
        network::{Addresses, Network, Topology},
        process::{Daemon, shell},
        software::{
            encrypted::{AUTHORITY, Certificate, EncryptedServer},
            hierarchy::{Hierarchy, LEVELS, Zone},
            resolvers::Recursor,
        },
    },
};

const FAKETIME: &str =
    "DONT_FAKE_MONOTONIC=1 LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketime.so.1)";

pub fn all() -> Vec<Check> {
    checks![
        what_a_resolver_does_to_answers_is_named,
        a_validator_that_fails_is_told_why,
        this_hosts_settings_are_taken_into_account,
        interception_is_named_and_the_chain_comes_through_the_resolver,
        bind_fails_on_servers_names_that_do_not_exist,
        an_encrypted_resolver_is_asked_as_it_is_spelled,
    ]
}

fn first_warning(arguments: &str) -> String {
    let explanation = explain(arguments);
    warnings(&explanation).first().unwrap_or_else(|| panic!("{explanation:#}")).to_string()
}

fn what_a_resolver_does_to_answers_is_named() {
    let _network = network();
    let records =
        "ads A 198.18.0.1\nnas A 192.168.1.2\ninside A 198.18.0.3\nempty A 198.18.0.4".into();
    let _tree = Hierarchy::below_test([Zone { records, signing: None, ..zone("plain") }]);
    let _resolver = system_resolver(
        "server:\n local-zone: ads.plain.test. always_null\n local-zone: empty.plain.test. always_nodata\n \
         private-address: 192.168.0.0/16\n local-data: \"inside.plain.test. A 10.0.0.3\"",
    );
    let found = ["ads", "empty", "nas", "inside"]
        .map(|label| first_warning(&format!("{label}.plain.test")));
    assert_eq!(
        found,
        ["name-filtered", "name-filtered", "private-address-removed", "split-horizon"]
    );
    let text = shell(&format!("dnsfit explain {} ads.plain.test", Hierarchy::flags()));
    assert!(text.contains("0.0.0.0") && text.contains("198.18.0.1"), "{text}");
}

fn a_validator_that_fails_is_told_why() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _upstream = system_resolver("");
    let _router = Daemon::start(
        "dnsmasq -k -x /run/dnsmasq.pid -8 - -C /dev/null --no-resolv --bind-interfaces -a 127.0.0.1 --address=/nas.lan/192.168.1.2 --local=/lan/",
    );
    let _private =
        Recursor::Unbound.start_here(3, "", "forward-zone:\n name: lan\n forward-addr: 127.0.0.1");
    assert_eq!(
        gist(&explain("@127.0.0.3 nas.lan")),
        "private-zone-not-exempt - resolver-operator secure"
    );

    let _slow = Recursor::Unbound.start_cold(
        4,
        &format!("env FAKETIME=-30d {FAKETIME}"),
        "server: ede: yes",
    );
    let slow = explain("@127.0.0.4 www.sound.test");
    assert!(
        slow["cause"]["who"] == "resolver-operator"
            && slow["cause"]["fix"].to_string().contains("its clock"),
        "{slow:#}"
    );

    let _stripping = Recursor::Powerdns.start_cold(5, "", "dnssec=off\n");
    let _behind =
        Recursor::Unbound.start_cold(6, "", "forward-zone:\n name: .\n forward-addr: 127.0.0.5");
    assert_eq!(
        gist(&explain("@127.0.0.6 www.sound.test")),
        "dnssec-stripped - resolver-operator secure"
    );
}

fn this_hosts_settings_are_taken_into_account() {
    // A link with a delay has a relay in it, which keeps its carrier when the far end goes down.
    let _network = Network::build(Topology::default());
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _resolver = system_resolver("");
    shell("echo search sound.test >>/etc/resolv.conf");
    assert_eq!(explain("www")["name"], "www.sound.test.");
    assert_eq!(explain("www.")["verdict"], "does-not-exist");

    shell(&format!("mount --bind {} /etc/hosts", write("hosts", "10.0.0.9 pinned.sound.test\n")));
    assert_eq!(first_warning("pinned.sound.test/index.html"), "hosts-file");

    shell("printf 'nameserver 192.0.2.99\nnameserver 127.0.0.2\n' >/etc/resolv.conf");
    shell(
        "ip netns exec r1 nft 'table ip dead { chain through { type filter hook forward priority 0; ip daddr 192.0.2.99 drop; }; }'",
    );
    let slow = explain("www.sound.test");
    assert!(
        warnings(&slow) == ["dead-resolver"]
            && slow["resolver"]["elapsed_ms"].as_f64() > Some(5000.0),
        "{slow:#}"
    );

    shell("ip netns exec r1 ip link set behind down");
    assert_eq!(gist(&explain("test1.example.test")), "no-network - you unknown");
}

fn interception_is_named_and_the_chain_comes_through_the_resolver() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _resolver = Recursor::Bind.start(Addresses::SERVER);
    shell(&format!(
        "ip netns exec r1 nft 'table inet nat {{ chain in {{ type nat hook prerouting priority -100; iifname behind meta nfproto ipv4 th dport 53 dnat ip to {V4}; \
         iifname behind meta nfproto ipv6 th dport 53 dnat ip6 to {}; }}; }}'",
        Addresses::SERVER.v6()
    ));
    let explanation = explain(&format!("www.sound.test @{}", LEVELS[0].v4()));
    assert!(
        warnings(&explanation) == ["dns-intercepted", "not-checked"]
            && explanation["dnssec"] == "secure",
        "{explanation:#}"
    );
}

fn bind_fails_on_servers_names_that_do_not_exist() {
    let _network = network();
    let rename =
        |file: String| file.replace("NS ns", "NS gone-ns").replace("NS\tns", "NS\tgone-ns");
    let _tree = Hierarchy::below_test([Zone { signing: None, tamper: rename, ..zone("moved") }]);
    let _resolver = Recursor::Bind.start_here(2, "", "");
    dig("@127.0.0.2 moved.test NS");
    dig("@127.0.0.2 gone-ns.moved.test");
    let explanation: Value = explain("@127.0.0.2 www.moved.test");
    assert_eq!(
        gist(&explanation),
        "ns-name-missing moved.test. zone-owner insecure",
        "{explanation:#}"
    );
}

fn an_encrypted_resolver_is_asked_as_it_is_spelled() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _resolver = Recursor::Unbound.start(Addresses::SERVER);
    let _front = EncryptedServer::Dnsdist.start(Certificate::Good, "");
    for server in [format!("tls://{V4}"), format!("https://{V4}/dns-query")] {
        let explanation =
            explain(&format!("www.sound.test --resolver {server} --tls-ca {AUTHORITY}"));
        assert!(
            explanation["verdict"] == "resolves" && warnings(&explanation).is_empty(),
            "{explanation:#}"
        );
    }
    assert_eq!(
        gist(&explain(&format!("www.sound.test @tls://{V4}"))),
        "resolver-unreachable - you secure"
    );
}
