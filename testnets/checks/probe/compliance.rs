//! The compliance plan agrees with dig, and the resolver passes it.

use crate::{
    checks::list::{Check, checks, named},
    harness::{
        Family,
        dig::{Reply, dig},
        dnsfit::{Resolver, probe},
        files::write,
        process::{shell, try_shell},
        scenario::Lab,
        software::{
            servers::{Server, Software},
            zones,
        },
    },
};

/// Each check, as RFC 8906 has dig make it.
const WITH_DIG: [(&str, &str); 18] = [
    ("soa", "+noedns soa"),
    ("unknown-type", "+noedns type1000"),
    ("cd", "+noedns +cd soa"),
    ("ad", "+noedns +ad soa"),
    ("z", "+noedns +zflag soa"),
    ("rd", "+noedns +rec soa"),
    ("unknown-opcode", "+noedns +norec +opcode=15 +header-only"),
    ("tcp", "+noedns +tcp soa"),
    ("edns", "+edns=0 soa"),
    ("edns1", "+edns=1 +noednsneg soa"),
    ("unknown-option", "+ednsopt=100 soa"),
    ("unknown-flag", "+ednsflags=0x40 soa"),
    ("edns1-unknown-flag", "+edns=1 +noednsneg +ednsflags=0x40 soa"),
    ("edns1-unknown-option", "+edns=1 +noednsneg +ednsopt=100 soa"),
    ("truncated", "+dnssec +bufsize=512 +ignore dnskey"),
    ("do", "+dnssec soa"),
    ("edns1-do", "+edns=1 +noednsneg +dnssec soa"),
    ("known-options", "+cookie +nsid +expire +subnet=0.0.0.0/0 soa"),
];

pub fn all() -> Vec<Check> {
    let mut checks = checks![the_resolver_passes_every_check, delv_validates_through_the_resolver];
    for software in [
        Software::Bind,
        Software::Nsd,
        Software::Knot,
        Software::Powerdns,
        Software::Dnsmasq,
        Software::Tinydns,
    ] {
        for family in Family::BOTH
            .into_iter()
            .filter(|&family| software != Software::Tinydns || family == Family::Ipv4)
        {
            let name = format!(
                "agrees_with_dig::{}::{}",
                format!("{software:?}").to_lowercase(),
                family.name()
            );
            checks.push(named(module_path!(), &name, move || {
                let _lab = Lab::simple(software, &[]);
                let failed = compare_with_dig(family.server());
                if matches!(software, Software::Bind | Software::Knot) {
                    assert_eq!(failed, Vec::<String>::new());
                }
            }));
        }
    }
    checks
}

/// What RFC 8906 expects of a check, as far as dig shows it.
fn looks_right(check: &str, reply: &Reply, usual: &Reply, echoes_do: bool) -> bool {
    let has_edns = !WITH_DIG[..8].iter().any(|(name, _)| *name == check);
    let (status, is_empty) = match check {
        "unknown-opcode" => ("NOTIMP", true),
        _ if check.starts_with("edns1") => ("BADVERS", true),
        _ => (
            usual.status(),
            ["unknown-type", "truncated"].contains(&check) || usual.answers().is_empty(),
        ),
    };
    reply.status() == status
        && reply.answers().is_empty() == is_empty
        && reply.has_flag("aa") == (status == usual.status() && usual.has_flag("aa"))
        && reply.text.contains("EDNS: version: 0") == has_edns
        && (check != "rd" || reply.has_flag("rd"))
        && (check != "soa" || status == "NOERROR")
        && (check != "edns1-do" || reply.text.contains("flags: do") || !echoes_do)
        && !reply.text.contains("MBZ")
        && !reply.text.contains("OPT=100")
}

/// Returns the checks that fail.
fn compare_with_dig(server: &str) -> Vec<String> {
    let probed = probe(&format!("{server} --name example.test --plan compliance"));
    let usual = dig(&format!("@{server} +noedns +noad example.test soa"));
    let recursion = if usual.has_flag("ra") || !usual.has_flag("aa") { "+rec" } else { "+norec" };
    let echoes_do = dig(&format!("@{server} +dnssec example.test soa")).text.contains("flags: do");
    let results = probed.server()["checks"].as_array().unwrap();
    assert_eq!(results.len(), WITH_DIG.len());
    let mut failed = Vec::new();
    for (result, (name, arguments)) in results.iter().zip(WITH_DIG) {
        let reply =
            dig(&format!("@{server} +time=1 +nocookie +noad {recursion} example.test {arguments}"));
        assert_eq!(result["name"], name);
        assert_eq!(
            result["rcode"].as_str().unwrap_or_default(),
            reply.status(),
            "{result}\n{}",
            reply.text
        );
        if result["outcome"] != "not-applicable" {
            assert_eq!(
                result["outcome"] == "pass",
                looks_right(name, &reply, &usual, echoes_do),
                "{result}\n{}",
                reply.text
            );
            failed.extend((result["outcome"] != "pass").then(|| name.to_owned()));
        }
    }
    assert_eq!(probed.codes(Some("fault")).contains(&"check-failed"), !failed.is_empty());
    failed
}

fn the_resolver_passes_every_check() {
    let _lab = Lab::simple(Software::Bind, &[]);
    let _resolver = Resolver::start("");
    assert_eq!(compare_with_dig("127.0.0.1"), Vec::<String>::new());
}

fn delv_validates_through_the_resolver() {
    let addresses: String = (0..160).map(|host| format!("large A 198.18.0.{host}\n")).collect();
    let records = "www A 198.18.0.1\nforged A 198.18.6.6\nalias CNAME www\n*.wild MX 1 www\nold DNAME signed.test.\n\
                   srv SRV 1 1 1 WWW\nodd TYPE65280 \\# 3 c00c00\n";
    write("signed.test", &(zones::head("signed.test") + records + &addresses));
    let key = shell("dnssec-keygen -q -a ECDSAP256SHA256 -f KSK signed.test");
    shell("dnssec-signzone -q -z -S -o signed.test signed.test");
    let public = shell(&format!("grep -v '^;' {}.key | cut -d' ' -f7-", key.trim()));
    write(
        "anchor",
        &format!("trust-anchors {{ signed.test. static-key 257 3 13 \"{}\"; }};", public.trim()),
    );
    let mut server = Server::new(Software::Bind);
    server.zones.push((
        "signed.test".into(),
        shell("cat signed.test.signed").replace("198.18.6.6", "198.18.6.7"),
    ));
    let _lab = Lab::new(Default::default(), &server, &[crate::checks::list::NO_FRAGMENTS]);
    let resolver = Resolver::start("");

    let delv = |question: &str| {
        let output =
            try_shell(&format!("delv @127.0.0.1 -a anchor +root=signed.test {question} 2>&1"));
        String::from_utf8(output.stdout).unwrap()
    };
    // The first of each pair puts the unsigned answer in the cache, and the last comes from it.
    for (name, kind) in [
        ("WwW", "A"),
        ("large", "A"),
        ("alias", "A"),
        ("a.wild", "MX"),
        ("www.old", "A"),
        ("srv", "SRV"),
        ("odd", "TYPE65280"),
        ("www", "TXT"),
        ("missing", "A"),
    ] {
        let question = format!("{name}.Signed.test {kind}");
        assert!(!resolver.dig(&question).text.contains("RRSIG"));
        for verdict in [delv(&question), delv(&question)] {
            assert!(
                verdict.contains("fully validated") && !verdict.contains("unsigned"),
                "{question}: {verdict}"
            );
        }
    }
    assert!(delv("forged.signed.test A").contains("RRSIG failed to verify"));
}
