//! DNS over TLS and HTTPS, against Unbound and dnsdist.

use super::list::{Check, checks, named};
use crate::harness::{
    V4, V6,
    dnsfit::{Resolver, probe},
    files::write,
    filter::{Filter, Loss, Way},
    process::{Daemon, shell, wait_until},
    scenario::Lab,
    software::{
        encrypted::{
            AUTHORITY, Certificate,
            EncryptedServer::{self, Dnsdist, Unbound},
            NAME,
        },
        servers::Software,
        zones::LARGEST,
    },
};

pub fn all() -> Vec<Check> {
    let mut all = checks![
        a_bad_certificate_fails_with_its_cause,
        a_failed_handshake_has_its_true_cause,
        a_demand_for_a_client_certificate_is_named,
        a_self_signed_certificate_can_be_trusted,
        a_host_name_is_looked_up_without_a_loop,
        a_zone_can_have_an_encrypted_upstream,
        an_http_error_is_named,
        queries_are_padded_and_sessions_resumed,
        the_probe_names_the_step_that_fails,
    ];
    for server in [Unbound, Dnsdist] {
        let name = |test| format!("{test}::{server:?}").to_lowercase();
        all.push(named(module_path!(), &name("every_spelling_works"), move || {
            every_spelling_works(server)
        }));
        for scheme in ["tls", "https"] {
            let name = |test| format!("{}_{scheme}", name(test));
            all.push(named(
                module_path!(),
                &name("one_connection_serves_until_it_ends"),
                move || one_connection_serves_until_it_ends(server, scheme),
            ));
            all.push(named(module_path!(), &name("a_black_hole_is_crossed"), move || {
                a_black_hole_is_crossed(server, scheme)
            }));
        }
    }
    all
}

fn lab() -> Lab {
    let lab = Lab::simple(Software::Nsd, &[]);
    shell(
        "nft 'table inet watch { counter clear {}; counter opened {}; chain out { type filter hook output priority 0; oifname lo accept; \
         meta l4proto udp counter name clear; tcp dport 53 counter name clear; tcp flags == syn counter name opened; }; }'",
    );
    lab
}

fn packets(counter: &str) -> usize {
    let text = shell(&format!("nft list counter inet watch {counter}"));
    text.split_once("packets ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
}

fn resolver(upstream: &str) -> Resolver {
    Resolver::start(&format!("--upstream '{upstream}' --tls-ca {AUTHORITY}"))
}

fn every_spelling_works(server: EncryptedServer) {
    let (_lab, _server) = (lab(), server.start(Certificate::Good, ""));
    for upstream in [
        format!("tls://{V4}"),
        format!("tls://[{V6}]:853#{NAME}"),
        format!("{V4}@853#{NAME}"),
        format!("{V4}:853#{NAME}"),
        format!("https://{V4}"),
        format!("https://{V4}/dns-query#{NAME}"),
    ] {
        let resolver = resolver(&upstream);
        [0, 159].into_iter().for_each(|n| resolver.assert_resolves(n));
        let probed = probe(&format!(
            "'{upstream}' --tls-ca {AUTHORITY} --name test0.example.test --large {LARGEST}/A"
        ));
        assert_eq!(
            (probed.status, probed.server()["encrypted"]["large_answer"].as_str()),
            (0, Some("works")),
            "{}",
            probed.report
        );
    }
    assert_eq!(packets("clear"), 0);
}

fn one_connection_serves_until_it_ends(server: EncryptedServer, scheme: &str) {
    let (_lab, running) = (lab(), server.start(Certificate::Good, ""));
    let resolver = resolver(&format!("{scheme}://{V4}"));
    resolver.assert_resolves(0);
    let names: String = (0..300).map(|number| format!("h{number}.any.test A\n")).collect();
    let load =
        shell(&format!("dnsperf -s 127.0.0.1 -d {} -n 1 -q 20 -l 20", write("names", &names)));
    assert!(load.contains("NOERROR 300 "), "{load}");
    assert!(packets("opened") <= 4, "{} connections", packets("opened"));
    drop(running);
    assert_eq!(resolver.dig("test1.example.test").status(), "SERVFAIL");
    let _running = server.start(Certificate::Good, "");
    wait_until("it answers again", || {
        resolver.dig(&format!("h{}.any.test", rand::random::<u32>())).status() == "NOERROR"
    });
    assert_eq!(packets("clear"), 0);
}

fn a_black_hole_is_crossed(server: EncryptedServer, scheme: &str) {
    let (lab, _server) = (lab(), server.start(Certificate::Good, ""));
    lab.network.set_filters(&[Filter::new(Loss::PacketsOver(1280), Way::FromServer)]);
    resolver(&format!("{scheme}://{V4}")).assert_resolves(159);
    let probed = probe(&format!(
        "{scheme}://{V4} --tls-ca {AUTHORITY} --name test0.example.test --large {LARGEST}/A"
    ));
    assert_eq!(probed.codes(None), ["path-mtu-black-hole"], "{}", probed.report);
}

fn a_bad_certificate_fails_with_its_cause() {
    let _lab = lab();
    for (certificate, cause) in [
        (Certificate::WrongName, "another name"),
        (Certificate::UnknownAuthority, "authority"),
        (Certificate::Expired, "expired"),
        (Certificate::OnlyCommonName, "no subjectAltName"),
        (Certificate::MarkedAsAuthority, "CA:TRUE"),
        (Certificate::ForClientsOnly, "not for servers"),
    ] {
        let _server = Unbound.start(certificate, "");
        for upstream in ["tls", "https"].map(|scheme| format!("{scheme}://{V4}#{NAME}")) {
            let resolver = resolver(&upstream);
            let reply = resolver.dig("test0.example.test");
            assert_eq!(reply.status(), "SERVFAIL");
            assert!(
                reply.text.lines().any(|line| line.contains("EDE") && line.contains(cause)),
                "{}",
                reply.text
            );
            wait_until("the log names the cause", || resolver.daemon.log().contains(cause));
            let probed = probe(&format!("'{upstream}' --tls-ca {AUTHORITY}"));
            assert_eq!((probed.status, probed.codes(None)), (1, vec!["certificate-rejected"]));
            assert_eq!(probed.server()["encrypted"]["failed_step"], "certificate");
        }
    }
    assert_eq!(packets("clear"), 0);
}

fn a_failed_handshake_has_its_true_cause() {
    let _lab = lab();
    for (certificate, extra, cause) in [
        (Certificate::P521, "", "P-521"),
        (
            Certificate::Good,
            "server: tls-ciphersuites: TLS_AES_128_CCM_SHA256",
            "none of our ciphers",
        ),
    ] {
        let _server = Unbound.start(certificate, extra);
        let report =
            probe(&format!("'https://{V4}#{NAME}' --tls-ca {AUTHORITY}")).report.to_string();
        assert!(report.contains(cause), "{report}");
    }
}

fn a_demand_for_a_client_certificate_is_named() {
    let _lab = lab();
    let _server = Unbound.start(Certificate::Good, "");
    for (port, version) in [(8002, "-tls1_2"), (8003, "-tls1_3")] {
        let _demanding = Daemon::start(&format!(
            "ip netns exec server openssl s_server -accept {V4}:{port} -cert tls/own.pem -key tls/own.key -www {version} -Verify 1 -alpn h2"
        ));
        wait_until("it listens", || {
            !shell(&format!("ip netns exec server ss -Hlnt sport = :{port}")).is_empty()
        });
        for scheme in ["tls", "https"] {
            let report = probe(&format!("'{scheme}://{V4}:{port}#{NAME}' --tls-ca {AUTHORITY}"))
                .report
                .to_string();
            assert!(
                report.contains("demands a client certificate"),
                "{scheme} {version}: {report}"
            );
        }
    }
}

fn a_self_signed_certificate_can_be_trusted() {
    let (_lab, _server) = (lab(), Unbound.start(Certificate::SelfSigned, ""));
    resolver(&format!("tls://{V4}#{NAME}")).assert_resolves(0);
    assert_eq!(
        resolver(&format!("tls://{V4}#other.test")).dig("test0.example.test").status(),
        "SERVFAIL"
    );
    // The system's authorities do not know it.
    assert_eq!(
        Resolver::start(&format!("--upstream tls://{V4}")).dig("test0.example.test").status(),
        "SERVFAIL"
    );
    Resolver::start_with(
        &format!("env SSL_CERT_FILE={AUTHORITY}"),
        &format!("--upstream tls://{V4}"),
    )
    .assert_resolves(0);
}

fn a_host_name_is_looked_up_without_a_loop() {
    let (_lab, _server) = (lab(), Unbound.start(Certificate::Good, ""));
    shell(&format!("printf 'nameserver 127.0.0.1\\nnameserver {V4}\\n' >/etc/resolv.conf"));
    let resolver = resolver(&format!("https://ns.example.test#{NAME}"));
    resolver.assert_resolves(0);
    let before = packets("clear");
    (1..5).for_each(|n| resolver.assert_resolves(n));
    assert_eq!(packets("clear"), before);
    drop(resolver);

    shell("echo nameserver 127.0.0.1 >/etc/resolv.conf");
    let hosts = write("hosts", &format!("{V4} {NAME}\n"));
    Resolver::start(&format!("--upstream tls://{NAME} --tls-ca {AUTHORITY} --hosts {hosts}"))
        .assert_resolves(0);
    assert_eq!(packets("clear"), before);
}

fn a_zone_can_have_an_encrypted_upstream() {
    let (_lab, _server) = (lab(), Dnsdist.start(Certificate::Good, ""));
    let config = format!(
        "upstream = '127.0.0.9'\ntls-ca = '{AUTHORITY}'\n[[zone]]\nname = 'example.test'\nupstream = 'tls://{V4}#{NAME}'"
    );
    Resolver::start(&format!("--config {}", write("config", &config))).assert_resolves(159);
    assert_eq!(packets("clear"), 0);
}

fn an_http_error_is_named() {
    let (_lab, _server) = (
        lab(),
        Dnsdist.start(
            Certificate::Good,
            "addAction('test1.example.test', HTTPStatusAction(503, 'busy'))",
        ),
    );
    let reply = resolver(&format!("https://{V4}/elsewhere")).dig("test0.example.test");
    assert!(reply.status() == "SERVFAIL" && reply.text.contains("404"), "{}", reply.text);
    let resolver = resolver(&format!("https://{V4}"));
    assert!(resolver.dig("test1.example.test").text.contains("503"));
    resolver.assert_resolves(2);
    assert_eq!(packets("opened"), 2);
}

fn queries_are_padded_and_sessions_resumed() {
    let config = "setTCPRecvTimeout(1)\n\
        addAction(AllRule(), LuaAction(function(query)\n\
        infolog('query of ' .. query.len); return DNSAction.None end))\n\
        webserver('127.0.0.1:8083'); setWebserverConfig({statsRequireAuthentication=false})";
    let (_lab, server) = (lab(), Dnsdist.start(Certificate::Good, config));
    let resolver = resolver(&format!("tls://{V4}"));
    resolver.assert_resolves(0);
    wait_until("the server has closed", || {
        shell("ss -Hnt state established dport = 853").is_empty()
    });
    resolver.assert_resolves(100);
    let log = server.log();
    let sizes: Vec<_> = log.lines().filter_map(|line| line.strip_prefix("query of ")).collect();
    assert!(sizes.len() >= 2 && sizes.iter().all(|&size| size == "128"), "{log}");
    let metrics = shell(
        r#"ip netns exec server bash -c 'exec 3<>/dev/tcp/127.0.0.1/8083; printf "GET /metrics HTTP/1.0\r\n\r\n" >&3; cat <&3'"#,
    );
    assert!(
        metrics.lines().any(
            |line| line.starts_with("dnsdist_frontend_tlsresumptions") && !line.ends_with(" 0")
        ),
        "{metrics}"
    );
}

fn the_probe_names_the_step_that_fails() {
    let (lab, _server) =
        (lab(), Dnsdist.start(Certificate::Good, &format!("addAction('{LARGEST}', DropAction())")));
    let step = |arguments: &str| {
        let probed = probe(&format!(
            "{arguments} --tls-ca {AUTHORITY} --timeout 1s --name test0.example.test"
        ));
        let step = probed.server()["encrypted"]["failed_step"].clone();
        assert_eq!(probed.status, if step == "connection" { 3 } else { 1 }, "{}", probed.report);
        step
    };
    assert_eq!(step(&format!("tls://{V4}:854")), "connection");
    assert_eq!(step(&format!("tls://{V4}:53")), "handshake");
    assert_eq!(step(&format!("https://{V4}/elsewhere")), "small_answer");
    assert_eq!(step(&format!("tls://{V4} --large {LARGEST}/A")), "large_answer");
    lab.network.set_filters(&[Filter::new(Loss::Tcp, Way::Both)]);
    assert_eq!(step(&format!("tls://{V4}")), "connection");
}
