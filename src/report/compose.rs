//! Makes a report from verdicts.

use std::net::SocketAddr;

use super::{
    Direction, Report, ServerReport,
    exchanges::Exchange,
    findings,
    types::{SCHEMA_VERSION, SizeResult},
};
use crate::{
    path::{Mode, Reach},
    probe::{ProbeResult, judge::ProbeConfig},
};

impl Report {
    pub fn new(servers: Vec<ServerReport>, interrupted: bool) -> Self {
        let findings = findings::shared_faults(&servers);
        Self { schema_version: SCHEMA_VERSION, servers, findings, interrupted }
    }
}

impl ServerReport {
    /// `None` if the probe was stopped before it knew whether the server answers.
    pub(crate) fn new(
        server: SocketAddr,
        name: Option<String>,
        config: &ProbeConfig,
        probed: &ProbeResult,
    ) -> Option<Self> {
        let ProbeResult { verdict, evidence, elapsed } = probed;
        let scope_id = match server {
            SocketAddr::V6(v6) => Some(v6.scope_id()).filter(|&scope| scope != 0),
            SocketAddr::V4(_) => None,
        };
        let prefixes = verdict.nat64.as_ref();
        if !verdict.is_finished && !verdict.is_reachable() {
            return None;
        }
        Some(Self {
            address: server.ip(),
            port: server.port(),
            scope_id,
            name,
            udp: verdict.udp.unwrap_or(Reach::Untested),
            tcp: verdict.tcp.unwrap_or(Reach::Untested),
            edns: verdict.edns,
            route_mtu: evidence.route_mtu,
            to_server: (&verdict.to_server).into(),
            from_server: Direction {
                complete: Some(verdict.from_server.is_complete()),
                ..(&verdict.from_server).into()
            },
            mode: verdict.mode().map_or(Mode::UNREACHABLE, |(mode, _)| mode),
            findings: findings::about(server, config, verdict, evidence),
            dns64_prefixes: prefixes
                .map(|prefixes| prefixes.iter().map(ToString::to_string).collect()),
            sizes: verdict
                .sizes
                .iter()
                .map(|&(bytes, arrives)| SizeResult { bytes, arrives })
                .collect(),
            checks: verdict.checks.clone(),
            trace: verdict.trace.clone(),
            encrypted: None,
            elapsed_ms: elapsed.as_millis() as u64,
            probes: evidence.observations.iter().map(Exchange::from).collect(),
        })
    }
}
