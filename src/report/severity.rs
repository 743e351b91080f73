//! How much a finding matters.

use schemars::JsonSchema;
use serde::Serialize;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Severity {
    /// Lookups fail or hang because of it.
    Fault,
    /// Wrong, but resolvers cope.
    Warning,
    /// A fact, or a limit of the evidence.
    Info,
}
