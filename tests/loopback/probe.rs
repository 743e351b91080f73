//! `dnsfit probe`, against servers that bend the protocol.

use serde_json::Value;

use crate::support::*;

/// The exit status, the server's report, and its findings' codes.
fn probe(
    arguments: &str,
    script: impl FnMut(&Seen) -> Vec<Act> + Send + 'static,
) -> (i32, Value, Vec<String>) {
    let ran = run(&format!("probe --json --timeout 1 {} {arguments}", Mock::start(script).address));
    let server = ran.json()["servers"][0].clone();
    let codes = server["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|finding| finding["code"].as_str().unwrap().into())
        .collect();
    (ran.status, server, codes)
}

#[test]
fn on_loopback_fragments_are_unknown_and_that_is_no_fault() {
    let (status, server, codes) = probe("", |query| query.reply(REFUSED).send());
    assert_eq!(
        (status, codes),
        (0, vec!["way-back-incomplete".into(), "fragments-unknown".into()])
    );
    assert_eq!((&server["udp"], &server["edns"]), (&"works".into(), &"supported".into()));
    assert_eq!(
        (&server["to_server"]["fragments"], &server["to_server"]["largest_payload"]),
        (&"unknown".into(), &4096.into())
    );
}

#[test]
fn queries_have_the_sizes_of_the_plan_and_the_chosen_option() {
    let mock = Mock::good();
    let ran = run(&format!(
        "probe {} --plan sizes --padding-code 12 --name Bücher.test -v",
        mock.address
    ));
    let seen = mock.seen("xn--bcher-kva.test");
    for size in [512, 513, 1023, 1024, 1473, 2048, 4096] {
        assert!(
            seen.iter().any(|query| query.bytes.len() == size && query.options[0].0 == 12),
            "{size}"
        );
        assert!(
            ran.stdout
                .lines()
                .any(|line| line.starts_with(&format!("{size} ")) && line.ends_with("answered"))
        );
    }
    assert!(ran.stdout.contains("PURPOSE") && !ran.stdout.contains('\x1b'));
}

#[test]
fn a_cap_is_found_to_the_byte_and_an_error_proves_arrival() {
    let (status, server, _) =
        probe("", |query| if query.bytes.len() > 777 { SILENCE } else { query.answer().send() });
    assert_eq!(
        (status, &server["to_server"]["largest_payload"], &server["to_server"]["limited_by"]),
        (0, &777.into(), &"size-limit".into())
    );

    let (_, server, _) = probe("", |query| {
        if query.bytes.len() > 512 { query.reply(FORMERR).without_edns() } else { query.answer() }
            .send()
    });
    assert_eq!(
        (&server["edns"], &server["to_server"]["largest_payload"]),
        (&"supported".into(), &4096.into())
    );
}

#[test]
fn trouble_with_edns_is_named_and_is_a_fault_only_if_silent() {
    type Script = fn(&Seen) -> Vec<Act>;
    let cases: [(Script, &str, i32); 5] = [
        (
            |q| if q.options.is_empty() { q.answer() } else { q.reply(FORMERR) }.send(),
            "options-rejected",
            0,
        ),
        (|q| if q.options.is_empty() { q.answer().send() } else { SILENCE }, "options-rejected", 1),
        (
            |q| {
                if q.edns_size.is_none() { q.answer() } else { q.reply(FORMERR).without_edns() }
                    .send()
            },
            "unsupported",
            0,
        ),
        (|q| if q.edns_size.is_none() { q.answer().send() } else { SILENCE }, "unsupported", 1),
        (|q| q.reply(REFUSED).without_edns().send(), "unknown", 0),
    ];
    for (script, edns, expected_status) in cases {
        let (status, server, _) = probe("", script);
        assert_eq!((server["edns"].as_str(), status), (Some(edns), expected_status));
        assert_eq!(server["mode"]["edns_size"].is_null(), edns == "unsupported");
    }
}

#[test]
fn what_answers_but_not_with_dns_is_broken() {
    let (status, server, _) = probe("", |query| vec![Act::Send(query.bytes.clone())]);
    assert_eq!((status, &server["udp"], &server["tcp"]), (3, &"broken".into(), &"broken".into()));
}

#[test]
fn a_server_that_exceeds_the_advertised_size_is_reported() {
    let (status, _, codes) = probe("--large n105.test/A", |query| query.whole_answer().send());
    assert_eq!((status, codes[0].as_str()), (0, "oversized-replies"));
}

#[test]
fn a_plan_of_ones_own_runs_its_checks() {
    let ran =
        run(&format!("probe --json {} --plan tests/formats/plan-1.toml", Mock::good().address));
    let server = &ran.json()["servers"][0];
    assert_eq!((ran.status, &server["sizes"][0]["bytes"]), (1, &700.into()));
    assert_eq!(
        (&server["checks"][0]["outcome"], &server["checks"][1]["problems"][0]),
        (&"pass".into(), &"AA is clear".into())
    );
}

#[test]
fn an_error_is_blamed_on_the_option_only_if_it_goes_with_it() {
    let (_, server, _) = probe("", |query| {
        if query.options.is_empty() { query.answer() } else { query.reply(SERVFAIL) }.send()
    });
    assert_eq!(server["edns"], "options-rejected");
    let mut is_cold = true;
    let (_, server, _) = probe("", move |query| {
        if std::mem::take(&mut is_cold) { query.reply(SERVFAIL) } else { query.answer() }.send()
    });
    assert_eq!(server["edns"], "supported");
}

#[test]
fn a_server_that_stops_answering_is_a_fault_and_no_size_is_blamed() {
    let mut count = 0;
    let (status, server, codes) = probe("", move |query| {
        count += 1;
        if count == 1 { query.answer().send() } else { SILENCE }
    });
    assert_eq!(
        (status, codes[0].as_str(), &server["to_server"]["limited_by"]),
        (1, "unfinished", &"unknown".into())
    );
}

#[test]
fn a_large_reply_that_is_cut_without_tc_is_called_damaged() {
    let (status, server, _) = probe("--large n160.test/A", |query| {
        let mut bytes = query.answer().bytes();
        bytes.truncate(if query.is_tcp { usize::MAX } else { 1500 });
        vec![Act::Send(bytes)]
    });
    assert_eq!((status, &server["from_server"]["fragments"]), (1, &"unknown".into()));
    assert!(server["findings"][0]["message"].as_str().unwrap().contains("cut or damaged"));
}
