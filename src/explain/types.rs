//! The explanation, as `explain --json` writes it. The doc comments here become the JSON Schema.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::Serialize;

use crate::path::Transport;

pub const SCHEMA_VERSION: u32 = 1;

/// The output of `dnsfit explain --json`. Later releases may add fields, and values of `code` and
/// `outcome`. Names are absolute, with odd bytes escaped as `\DDD`.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Explanation {
    pub schema_version: u32,
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    /// What the user's resolver gives.
    pub verdict: ResolverVerdict,
    /// What our own walk from the root has found.
    pub dnssec: DnssecState,
    pub resolver: ResolverReport,
    /// Null unless it fails.
    pub cause: Option<Problem>,
    /// What will bite later, and what could not be checked.
    pub warnings: Vec<Problem>,
    /// The zones on the way to the name, and to the targets of its aliases.
    pub zones: Vec<ZoneReport>,
    /// Every exchange with an authoritative server, in the order of their start.
    pub steps: Vec<Step>,
}

impl Explanation {
    pub fn schema() -> schemars::Schema {
        schemars::generate::SchemaSettings::default()
            .for_serialize()
            .into_generator()
            .into_root_schema_for::<Self>()
    }
}

/// What a resolver makes of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ResolverVerdict {
    /// The name exists, though perhaps without records of this type.
    Resolves,
    DoesNotExist,
    Fails,
}

/// The states of RFC 4033 section 5.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DnssecState {
    Secure,
    Insecure,
    Bogus,
    Unknown,
}

/// The resolver that was asked, and what it said.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ResolverReport {
    pub address: IpAddr,
    pub port: u16,
    /// Such as `NOERROR, 2 records` or `SERVFAIL, extended error 7`. The wording may change.
    pub outcome: String,
    pub elapsed_ms: f64,
}

/// Who can mend something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Fixer {
    You,
    ResolverOperator,
    ZoneOwner,
    /// The evidence does not say.
    Unknown,
}

/// A broken piece, or one that will break.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Problem {
    /// A fixed name for this kind of problem.
    pub code: &'static str,
    /// Null if no zone is concerned, or none can be blamed.
    pub zone: Option<String>,
    /// The server concerned, if one is.
    pub address: Option<IpAddr>,
    pub who: Fixer,
    /// The wording may change.
    pub message: String,
    pub fix: String,
}

/// One zone of the tree.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ZoneReport {
    pub zone: String,
    pub dnssec: DnssecState,
    /// The size of the reply with its DNSKEY records, if that came.
    pub key_set_bytes: Option<u16>,
    /// As its parent names them.
    pub servers: Vec<NameServerReport>,
}

/// One of a zone's servers.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct NameServerReport {
    pub name: String,
    pub addresses: Vec<IpAddr>,
}

/// How an exchange ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StepOutcome {
    Answer,
    Referral,
    NoData,
    NoSuchName,
    /// The server does not serve this zone.
    Lame,
    /// SERVFAIL, or the like.
    Error,
    /// The reply was truncated, and TCP failed.
    Truncated,
    Unreachable,
    Silent,
    /// Another server had answered first.
    NotAwaited,
}

/// One question to one server, with its retransmissions.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Step {
    pub zone: String,
    pub address: IpAddr,
    /// NAME/TYPE.
    pub question: String,
    pub outcome: StepOutcome,
    /// The one on which the reply came.
    pub transport: Option<Transport>,
    pub received_bytes: Option<u16>,
    pub sent_at_ms: f64,
    /// Until the reply came.
    pub round_trip_ms: Option<f64>,
}
