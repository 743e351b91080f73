//! The explanation, as `explain --json` writes it. The doc comments here become the JSON Schema.

use std::net::{IpAddr, SocketAddr};

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    ProblemCode,
    evidence::{ExchangeId, Form, Manner},
};
use crate::{path::Transport, report::DigArguments};

pub const SCHEMA_VERSION: u32 = 1;

/// The output of `dnsfit explain --json`. Later releases may add fields, and values of `code` and
/// `outcome`. Names are absolute, with odd bytes escaped as `\DDD`.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Explanation {
    pub schema_version: u32,
    /// With the search domain, if one has been added.
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    /// What the user's resolver gives.
    pub verdict: ResolverVerdict,
    /// Of the zone's own answer. Where the root cannot be reached, of the resolver's copy.
    pub dnssec: DnssecState,
    pub resolver: ResolverReport,
    /// What the zones' own servers give. Null if they could not be asked, or give nothing.
    pub authoritative: Option<Answer>,
    /// Null unless it fails.
    pub cause: Option<Problem>,
    /// All other problems, the worst first, and what could not be checked.
    pub warnings: Vec<Problem>,
    /// What is allowed, but may be worth knowing.
    pub notes: Vec<Problem>,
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
    /// What a program waits, with the time that it loses on resolvers that come before this one.
    pub elapsed_ms: f64,
    pub on_this_host: bool,
    /// Null if it fails.
    pub answer: Option<Answer>,
    /// In words, with the resolver's own text escaped.
    pub extended_errors: Vec<String>,
    /// Every exchange with a resolver.
    pub steps: Vec<Step>,
}

/// An answer or a denial.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Answer {
    /// `NOERROR` or `NXDOMAIN`.
    pub rcode: String,
    /// With the aliases on the way, and without signatures.
    pub records: Vec<RecordReport>,
}

/// One record.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct RecordReport {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub ttl: u32,
    /// As a zone file has it, with odd characters escaped.
    pub data: String,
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

impl Fixer {
    /// `address` is the resolver's, and `zone` the zone's name.
    pub fn in_words(self, address: Option<IpAddr>, zone: Option<&str>) -> String {
        match (self, address) {
            (Self::You | Self::Unknown, _) => "You".into(),
            (Self::ResolverOperator, Some(address)) if address.is_loopback() => "You".into(),
            (Self::ResolverOperator, Some(address)) => {
                format!("Whoever runs {address}, which may be you")
            }
            (Self::ResolverOperator, None) => "Whoever runs the resolver".into(),
            (Self::ZoneOwner, _) => format!(
                "The owner of {}",
                zone.map_or("the zone", |zone| zone.trim_end_matches('.'))
            ),
        }
    }
}

/// A broken piece, or one that will break.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Problem {
    /// A fixed name for this kind of problem.
    #[schemars(with = "String")]
    pub code: ProblemCode,
    /// Null if no zone is concerned, or none can be blamed.
    pub zone: Option<String>,
    /// The server concerned, if one is.
    pub address: Option<IpAddr>,
    pub who: Fixer,
    /// The wording may change.
    pub message: String,
    pub fix: String,
    pub explains: Explains,
    /// The `id` of each step that shows it.
    pub evidence: Vec<ExchangeId>,
    #[serde(skip)]
    pub impact: Impact,
}

/// Whether a problem accounts for the resolver's failure, or for its wrong answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Explains {
    Yes,
    Perhaps,
    No,
}

/// What a problem does to this very question.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Impact {
    /// It is allowed, and shown on request.
    Note,
    /// It is allowed, and always shown.
    Remark,
    /// It says in general what another says in particular.
    Repeats,
    Harmless,
    /// It slows a resolver, which may then give up.
    Possible,
    /// A resolver may answer wrongly for it, or fail.
    Misleading,
    /// Some resolvers are known to fail on it.
    Likely,
    /// A program on this host gets something else than the resolver's answer, or gets that late.
    Overrides,
    Fatal,
}

/// One zone of the tree.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ZoneReport {
    pub zone: String,
    pub dnssec: DnssecState,
    /// The tags of the keys that its parent's DS records name.
    pub ds_tags: Vec<u16>,
    /// The tags of its own keys, if those came.
    pub key_tags: Vec<u16>,
    /// The size of the reply with its DNSKEY records, if that came.
    pub key_set_bytes: Option<u16>,
    /// Of its servers' addresses. Those of the root and of top-level domains are only sampled.
    pub addresses_asked: usize,
    pub addresses_answering: usize,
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
    /// The reply was truncated, and TCP did not bring it.
    Truncated,
    Unreachable,
    Silent,
    /// Another server had answered first.
    NotAwaited,
}

/// One query to one server, with its retransmissions.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Step {
    pub id: ExchangeId,
    /// The root, for a resolver.
    pub zone: String,
    pub address: IpAddr,
    /// NAME/TYPE.
    pub question: String,
    pub flags: Manner,
    pub form: Form,
    pub rcode: Option<String>,
    pub outcome: StepOutcome,
    /// The one on which the reply came.
    pub transport: Option<Transport>,
    pub received_bytes: Option<u16>,
    pub sent_at_ms: f64,
    /// Until the reply came.
    pub round_trip_ms: Option<f64>,
    /// What to look for in the reply.
    #[serde(skip)]
    pub gist: Option<String>,
    #[serde(skip)]
    pub server: SocketAddr,
    #[serde(skip)]
    pub dig: Option<DigArguments>,
}
