//! Replies of a chosen size, drawn from ordinary servers.

use std::collections::HashSet;

use crate::{
    checks::list::{Check, checks, named},
    harness::{
        Family, V4,
        dnsfit::{Probed, Resolver, probe},
        files::write,
        filter::{Filter, Loss, Way},
        network::Topology,
        process::{AS_NOBODY, shell, try_shell},
        scenario::Lab,
        software::{
            resolvers::Recursor,
            servers::{Server, Software},
            signing::{Algorithm, Denial, Signing},
            zones,
        },
    },
};

pub fn all() -> Vec<Check> {
    let mut checks = checks![
        the_table_and_the_advice_name_the_limit,
        what_was_not_tested_is_the_headline_and_its_command_tests_it,
        a_plan_turns_made_up_names_off,
        the_resolver_makes_up_names_only_after_a_lost_answer,
        a_filter_on_long_names_is_not_taken_for_one_on_size,
    ];
    for slip in 0..3 {
        let name = format!("a_rate_limit_is_no_limit_on_size::slip_{slip}");
        checks.push(named(module_path!(), &name, move || a_rate_limit_is_no_limit_on_size(slip)));
    }
    for resolver in Recursor::ALL {
        for family in Family::BOTH {
            let name = format!("every_limit::{}::{}", resolver.name(), family.name());
            checks.push(named(module_path!(), &name, move || every_limit(resolver, family)));
        }
    }
    for software in [Software::Bind, Software::Nsd, Software::Knot] {
        for denial in [Denial::Nsec, Denial::Nsec3] {
            let name = format!("a_signed_zone::{software:?}::{denial:?}").to_lowercase();
            checks.push(named(module_path!(), &name, move || a_signed_zone(software, denial)));
        }
    }
    checks
}

const fn over(limit: u16) -> [Filter; 1] {
    [Filter::new(Loss::UdpOver(limit), Way::FromServer)]
}

fn made_up_names(probed: &Probed) -> usize {
    let exchanges = probed.server()["probes"].as_array().unwrap().iter();
    let questions = exchanges.filter_map(|exchange| exchange["question"].as_str());
    questions.filter(|question| question.starts_with('x')).collect::<HashSet<_>>().len()
}

/// Checks what must hold for any limit, and returns the range in which the report puts it.
#[track_caller]
fn found_range(probed: &Probed, limit: u64) -> (u64, u64) {
    let (server, back) = (probed.server(), &probed.server()["from_server"]);
    let context = format!("limit {limit}: {back} {}", server["findings"]);
    assert_eq!(
        (probed.status, probed.codes(Some("fault"))),
        (1, vec!["replies-dropped"]),
        "{context}"
    );
    let [largest, lost] =
        ["largest_payload", "smallest_lost"].map(|key| back[key].as_u64().unwrap());
    assert!((largest..lost).contains(&limit), "{context}");
    assert!(back["complete"] == true && back["limited_by"] == "size-limit", "{context}");
    assert_eq!(server["mode"]["edns_size"], largest.max(512), "{context}");
    assert!(made_up_names(probed) <= 30, "{context}");
    (largest, lost - 1)
}

fn every_limit(resolver: Recursor, family: Family) {
    let lab = Lab::recursive(Topology::default(), resolver, &[]);
    let clean = probe(family.server());
    let back = &clean.server()["from_server"];
    assert_eq!((clean.status, clean.codes(Some("warning"))), (0, vec![]), "{back}");
    // Unbound alone sends more than any denial has.
    match resolver {
        Recursor::Unbound => assert!(back["largest_payload"].as_u64() > Some(1232), "{back}"),
        _ => assert!(back["complete"] == true && back["largest_payload"] == 1232, "{back}"),
    }
    for limit in [750, 901, 1100, 1231] {
        lab.network.set_filters(&over(limit));
        assert_eq!(
            found_range(&probe(family.server()), limit.into()),
            (limit.into(), limit.into())
        );
    }
    // No denial has these sizes.
    for (limit, least, most) in [(512, 380, 705), (1000, 945, 1030)] {
        lab.network.set_filters(&over(limit));
        let (from, to) = found_range(&probe(family.server()), limit.into());
        assert!(least <= from && to <= most, "{limit}: {from} to {to}");
    }
}

fn signed_server(software: Software, denial: Denial) -> Server {
    let signing = Signing { algorithm: Algorithm::Rsa(1024), denial, ..Signing::SMALL };
    let records = zones::head("signed.test") + &zones::signed_records();
    let mut server = Server::new(software);
    server.zones.push(("signed.test".into(), signing.sign("signed.test.", &records).0));
    server
}

fn a_signed_zone(software: Software, denial: Denial) {
    let lab = Lab::new(Topology::default(), &signed_server(software, denial), &[]);
    let clean = probe(&format!("{V4} --name signed.test"));
    let limit = clean.server()["from_server"]["largest_payload"].as_u64().unwrap() - 77;
    assert!(clean.status == 0 && limit > 600, "{}", clean.server()["from_server"]);
    lab.network.set_filters(&over(limit as u16));
    for arguments in ["--name signed.test", "--large large.signed.test/A"] {
        assert_eq!(found_range(&probe(&format!("{V4} {arguments}")), limit), (limit, limit));
    }
}

/// The exit status, and the text with its lines joined.
fn text_of(command: &str) -> (i32, String) {
    let output = try_shell(&format!("{AS_NOBODY} {command}"));
    let text = String::from_utf8(output.stdout).unwrap();
    println!("{text}");
    (output.status.code().unwrap(), text.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn the_table_and_the_advice_name_the_limit() {
    let lab = Lab::recursive(Topology::default(), Recursor::Unbound, &over(1100));
    let (status, text) = text_of("dnsfit probe");
    for expected in
        ["only up to 1100 udp 1100", "above 1100 bytes are lost", "edns-buffer-size: 1100"]
    {
        assert!(status == 1 && text.contains(expected), "{expected}");
    }
    lab.network.set_filters(&over(1250));
    assert!(text_of("dnsfit probe --advice dnsmasq").1.ends_with("edns-packet-max=1250"));
    lab.network.set_filters(&over(1000));
    assert!(text_of("dnsfit probe").1.contains("the limit is in the range 948 to 1013"));
}

fn what_was_not_tested_is_the_headline_and_its_command_tests_it() {
    let _lab = Lab::recursive(Topology::default(), Recursor::Unbound, &[]);
    assert_eq!(probe("").server()["from_server"]["complete"], false);
    let (status, text) = text_of("dnsfit probe");
    assert!(status == 0 && !text.to_lowercase().contains("no fault"));
    assert!(text.contains("Partial The way back was tested only up to 1264 bytes."));
    let command = text.split('`').nth(1).unwrap().replace("NAME/TYPE", "large.signed.test/A");
    let (status, text) = text_of(&command);
    assert!(status == 0 && text.contains("No fault found. Fragments pass both ways."));
}

fn a_plan_turns_made_up_names_off() {
    let _lab = Lab::recursive(Topology::default(), Recursor::Unbound, &over(1100));
    let plan = write("plan.toml", "[path]\n[answers]\nmade-up-names = false\n");
    let probed = probe(&format!("--plan {plan}"));
    assert_eq!((probed.status, made_up_names(&probed)), (0, 0));
    assert!(probed.codes(None).contains(&"way-back-incomplete"));
}

fn the_resolver_makes_up_names_only_after_a_lost_answer() {
    let _lab = Lab::recursive(Topology::default(), Recursor::Unbound, &over(1100));
    // The byte after the first label's length is the first of a name.
    shell(
        "nft 'table ip seen { chain out { type filter hook output priority 0; ip daddr 192.0.2.53 udp dport 53 @th,168,8 0x78 counter; }; }'",
    );
    let has_made_up_names = || !shell("nft list table ip seen").contains("packets 0 ");
    let resolver = Resolver::start("");
    resolver.assert_resolves(50);
    resolver.await_mode("4096");
    assert!(!has_made_up_names());
    resolver.assert_resolves(75);
    resolver.await_mode("1100");
    assert!(has_made_up_names());
    resolver.assert_resolves(159);
}

fn a_filter_on_long_names_is_not_taken_for_one_on_size() {
    let _lab = Lab::recursive(Topology::default(), Recursor::Unbound, &[]);
    shell(
        "ip netns exec r1 nft 'table ip tunnels { chain through { type filter hook forward priority 0; udp dport 53 @th,160,8 > 40 drop; }; }'",
    );
    let probed = probe("");
    assert_eq!((probed.status, &probed.server()["from_server"]["complete"]), (0, &false.into()));
}

/// Of the replies over the limit, one in `slip` is truncated, and the others are dropped.
fn a_rate_limit_is_no_limit_on_size(slip: u8) {
    let options = format!("rate-limit {{ responses-per-second 5; window 1; slip {slip}; }};");
    let server = Server { options, ..signed_server(Software::BindDefault, Denial::Nsec3) };
    let _lab = Lab::new(Topology::default(), &server, &[]);
    let probed = probe(&format!("{V4} --name signed.test --large large.signed.test/A"));
    let back = &probed.server()["from_server"];
    assert!(back["smallest_lost"].is_null() && back["fragments"] == "unknown", "{back}");
    assert!(back["server_cap"].is_null() || back["server_cap"] == 1232, "{back}");
    assert_eq!(probed.status, 0, "{}", probed.server()["findings"]);
}
