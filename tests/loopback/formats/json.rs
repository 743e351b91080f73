//! Programs that read the JSON of a released version can read today's.

use std::{
    collections::BTreeSet,
    io::{BufRead, BufReader},
    process::Stdio,
};

use serde_json::Value;

use crate::support::*;

/// The path of each field, and also with its type where it has a value.
fn fields(value: &Value, path: &str) -> BTreeSet<String> {
    let mut found = match value {
        Value::Object(members) => members
            .iter()
            .flat_map(|(key, value)| fields(value, &format!("{path}.{key}")))
            .collect(),
        Value::Array(items) => {
            items.iter().flat_map(|item| fields(item, &format!("{path}[]"))).collect()
        }
        Value::Null => BTreeSet::new(),
        Value::Bool(_) => [format!("{path}: boolean")].into(),
        Value::Number(_) => [format!("{path}: number")].into(),
        Value::String(_) => [format!("{path}: string")].into(),
    };
    found.insert(path.into());
    found
}

pub fn lost_fields(released: &Value, current: &Value) -> Vec<String> {
    fields(released, "").difference(&fields(current, "")).cloned().collect()
}

#[test]
fn a_report_of_version_1_fits_the_schema_and_no_field_of_it_is_lost() {
    let released = serde_json::from_str(include_str!("../../formats/report-1.json")).unwrap();
    let schema = serde_json::from_str(include_str!("../../../docs/report.schema.json")).unwrap();
    jsonschema::validate(&schema, &released).unwrap();

    // The released report is of a responder, with this plan.
    let mut responder = dnsfit()
        .args(["responder", "--listen", "127.0.0.1:0"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(responder.stderr.take().unwrap()).lines();
    let first_line = log.next().unwrap().unwrap();
    let address = first_line.rsplit(' ').next().unwrap();
    let current = run(&format!("probe --json {address} --plan tests/formats/plan-1.toml"));
    responder.kill().unwrap();
    responder.wait().unwrap();
    assert_eq!(lost_fields(&released, &current.json()), [""; 0]);
}

#[test]
fn no_field_of_a_status_of_version_1_is_lost() {
    let released = serde_json::from_str(include_str!("../../formats/status-1.json")).unwrap();
    let upstream = Mock::good();
    let resolver = Resolver::start(&[&upstream], "");
    resolver.get("a.test");
    assert_eq!(lost_fields(&released, &resolver.status()), [""; 0]);
}
