//! The check-up, as `doctor --json` writes it. The doc comments here become the JSON Schema.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    explain::{Fixer, Problem, ProblemCode, Step, evidence::ExchangeId},
    report::{ServerReport, Severity},
};

pub const SCHEMA_VERSION: u32 = 1;

/// The output of `dnsfit doctor --json`. Later releases may add fields, and values of `code`.
#[derive(Debug, Serialize, JsonSchema)]
pub struct CheckUp {
    pub schema_version: u32,
    /// The worst first. What could not be checked is among them, as `not-checked`.
    pub findings: Vec<Finding>,
    /// The checks that found nothing wrong.
    pub passed: Vec<Pass>,
    /// The probe's report on each of the host's name servers.
    pub servers: Vec<ServerReport>,
    /// The words after `dnsfit serve` that work on this network, without `--listen`, hints or
    /// anchors. Null if none do.
    pub serve_arguments: Option<Vec<String>>,
    /// Whether the answers are then validated: by dnsfit, or by its upstream if the clock is wrong.
    pub serve_validates: bool,
    /// Every exchange but the probe's.
    pub steps: Vec<Step>,
}

impl CheckUp {
    pub fn schema() -> schemars::Schema {
        let settings = schemars::generate::SchemaSettings::default().for_serialize();
        settings.into_generator().into_root_schema_for::<Self>()
    }

    pub fn has_fault(&self) -> bool {
        self.findings.iter().any(|finding| finding.severity == Severity::Fault)
    }
}

/// What a check is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    /// Its links, settings and clock.
    Host,
    /// The way between this host and one of its name servers.
    Path,
    NameServer,
    /// The way to the root.
    Root,
}

/// Something that is wrong, or worth knowing.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Finding {
    /// A fixed name for this kind of finding.
    #[schemars(with = "String")]
    pub code: ProblemCode,
    pub severity: Severity,
    pub part: Part,
    pub who: Fixer,
    /// The server concerned, if one is.
    pub address: Option<IpAddr>,
    /// The wording may change.
    pub message: String,
    /// Empty if there is nothing to do.
    pub fix: String,
    /// The `id` of each step that shows it. A finding of the probe has its evidence in `servers`.
    pub evidence: Vec<ExchangeId>,
}

impl Finding {
    pub fn new(severity: Severity, part: Part, problem: Problem) -> Self {
        let Problem { code, who, address, message, fix, evidence, .. } = problem;
        Self { code, severity, part, who, address, message, fix, evidence }
    }

    /// Whom its fix is addressed to.
    pub fn fixer(&self) -> String {
        self.who.in_words(self.address, None)
    }
}

/// A check that has found nothing wrong.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Pass {
    pub part: Part,
    pub address: Option<IpAddr>,
    /// The wording may change.
    pub message: String,
}
