//! The tables that only some plans and flags produce.

use super::{
    ServerReport,
    layout::{table, word},
};

pub fn render(server: &ServerReport) -> Vec<String> {
    let mut tables = Vec::new();
    if !server.sizes.is_empty() {
        let rows = server.sizes.iter().map(|size| {
            [size.bytes.to_string(), if size.arrives { "answered" } else { "lost" }.into()]
        });
        tables.push(table(["query bytes", "result"], rows));
    }
    if !server.checks.is_empty() {
        let rows = server.checks.iter().map(|check| {
            let rcode = check.rcode.clone().unwrap_or_default();
            [check.name.clone(), word(check.outcome), rcode, check.problems.join("; ")]
        });
        tables.push(table(["check", "result", "rcode", "problems"], rows));
    }
    if let Some(trace) = &server.trace {
        let rows = trace.hops.iter().map(|hop| {
            let address = hop.address.map_or("*".into(), |address| address.to_string());
            let whole = if hop.address.is_some() { "reached" } else { "unknown" };
            [hop.hop.to_string(), address, whole.into(), word(hop.fragments)]
        });
        tables.push(table(["hop", "address", "whole", "fragments"], rows));
    }
    tables
}
