//! What is logged and counted of each query.

use std::{
    fs::{self, File},
    io::{Read, Write},
    sync::Arc,
};

use serde_json::{Value, json};

use super::support::*;
use crate::{formats::json::lost_fields, support::*};

#[test]
fn each_query_is_a_line_of_json_on_stdout_and_each_lookup_is_timed() {
    let (home, upstream) = (Arc::new(tempfile::tempdir().unwrap()), upstream());
    fs::write(home.path().join("list"), "ads.test").unwrap();
    let mut command = dnsfit();
    command.stdout(File::create(home.path().join("queries")).unwrap());
    let rest = "log-queries = 'json'\nblock = 'list'\nmetrics = '127.0.0.1:0'";
    let resolver = Resolver::start_in(home, &config(&[&upstream], rest), command);
    ["a.test", "a.test", "localhost", "ads.test"].iter().for_each(|name| drop(resolver.get(name)));
    let lines = || fs::read_to_string(resolver.path("queries")).unwrap();
    wait_until("all are logged", || lines().matches('\n').count() == 4);
    let [released, current] = [include_str!("../../formats/query-log-1.json"), &lines()]
        .map(|text| serde_json::from_str(text.lines().next().unwrap()).unwrap());
    assert_eq!(lost_fields(&released, &current), [""; 0]);
    let gist = |line| {
        let entry: Value = serde_json::from_str(line).unwrap();
        assert!(
            entry["elapsed_ms"].is_f64()
                && entry["client"] == "127.0.0.1"
                && entry["dnssec"] == "unchecked"
        );
        json!(["name", "outcome", "rcode", "source", "server"].map(|key| &entry[key]))
    };
    assert_eq!(
        lines().lines().map(gist).collect::<Vec<_>>(),
        [
            json!(["a.test.", "forwarded", "NOERROR", "server", upstream.address]),
            json!(["a.test.", "cache_hit", "NOERROR", "cache", null]),
            json!(["localhost.", "local", "NOERROR", "local", null]),
            json!(["ads.test.", "blocked", "NXDOMAIN", "blocked", null]),
        ]
    );

    let url = resolver.logged_after("metrics on http://");
    let (mut stream, mut page) =
        (tcp_client(url.trim_end_matches("/metrics").parse().unwrap()), String::new());
    stream
        .write_all(b"GET /metrics HTTP/1.1\r\n\r\n")
        .and_then(|()| stream.read_to_string(&mut page))
        .unwrap();
    for line in [
        "dnsfit_queries_total{outcome=\"blocked\"} 1",
        "dnsfit_lookup_duration_seconds_count 1",
        "dnsfit_lookup_duration_seconds_bucket{le=\"+Inf\"} 1",
    ] {
        assert!(page.contains(&format!("{line}\n")), "{line}\n{page}");
    }
}

#[test]
fn a_client_that_is_denied_is_refused_and_logged() {
    let resolver = start_with_files(&upstream(), &[], "log-queries = true\ndeny = '127.0.0.1'");
    assert_eq!(resolver.get("a.test").rcode(), REFUSED);
    assert!(
        resolver
            .logged_after("127.0.0.1 asks for a.test/A: ")
            .starts_with("REFUSED, refused, unchecked, ")
    );
}
