//! The report, as `probe --json` writes it. The doc comments here become the JSON Schema.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use schemars::JsonSchema;
use serde::Serialize;

use super::{Severity, codes::Code, exchanges::Exchange};
use crate::path::{
    CheckResult, DirectionVerdict, EdnsSupport, Fragments, LimitedBy, Mode, Reach, Trace,
};
use crate::wire::Encryption;

pub const SCHEMA_VERSION: u32 = 1;

/// The report of `dnsfit probe --json`. Later releases may add fields, and values of `code`,
/// `purpose` and `outcome`.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Report {
    pub schema_version: u32,
    pub servers: Vec<ServerReport>,
    /// Findings about the servers taken together.
    pub findings: Vec<Finding>,
    /// Whether the run was stopped early. Servers that had not been reached are left out.
    pub interrupted: bool,
}

impl Report {
    pub fn schema() -> schemars::Schema {
        let settings = schemars::generate::SchemaSettings::default().for_serialize();
        settings.into_generator().into_root_schema_for::<Self>()
    }

    /// One line of `--jsonl`: a server's report, with the version beside its fields.
    pub fn line(server: &ServerReport) -> impl Serialize {
        #[derive(Serialize)]
        struct Line<'a> {
            schema_version: u32,
            #[serde(flatten)]
            server: &'a ServerReport,
        }
        Line { schema_version: SCHEMA_VERSION, server }
    }
}

/// What the path to one server carries.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ServerReport {
    /// The server's address.
    pub address: IpAddr,
    /// The server's port.
    pub port: u16,
    /// The index of the interface, for a link-local address.
    pub(crate) scope_id: Option<u32>,
    /// The host name that the address was found under.
    pub(crate) name: Option<String>,
    /// Whether it answers over UDP.
    pub udp: Reach,
    /// Whether it answers over TCP.
    pub tcp: Reach,
    /// What it makes of EDNS.
    pub edns: EdnsSupport,
    /// The MTU of this host's route to it, as lowered by any ICMP.
    pub(crate) route_mtu: u16,
    /// The way that queries take.
    pub to_server: Direction,
    /// The way that answers take.
    pub from_server: Direction,
    /// What `dnsfit serve` would use.
    pub mode: Mode,
    /// The most severe come first.
    pub findings: Vec<Finding>,
    /// The server's DNS64 prefixes (RFC 7050): empty if it has none, null if it did not say.
    pub(crate) dns64_prefixes: Option<Vec<String>>,
    /// The plan's fixed query sizes.
    pub(crate) sizes: Vec<SizeResult>,
    /// The plan's checks.
    pub(crate) checks: Vec<CheckResult>,
    /// Set by `--trace`.
    pub(crate) trace: Option<Trace>,
    /// Set for a server that is reached over TLS or HTTPS.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) encrypted: Option<EncryptedReport>,
    pub(crate) elapsed_ms: u64,
    /// Every exchange, in the order sent.
    pub(crate) probes: Vec<Exchange>,
}

/// How one step of talking to an encrypted server goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StepResult {
    Works,
    Fails,
    /// An earlier step fails, or no large answer was found.
    Untested,
}

/// The steps of talking to a server over TLS or HTTPS.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct EncryptedReport {
    /// `tls` or `https`.
    pub protocol: &'static str,
    /// With the name that its certificate must have.
    pub url: String,
    pub connection: StepResult,
    pub handshake: StepResult,
    pub certificate: StepResult,
    pub small_answer: StepResult,
    pub large_answer: StepResult,
    /// The name of the field above that fails, if one does.
    pub failed_step: Option<&'static str>,
    #[serde(skip)]
    pub encryption: Encryption,
}

/// What one direction of a path carries.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Direction {
    /// What becomes of fragmented datagrams.
    pub fragments: Fragments,
    /// The largest DNS message seen to arrive, with no failing size known below it.
    pub largest_payload: Option<u16>,
    /// A size at which DNS messages are known to be lost.
    pub(crate) smallest_lost: Option<u16>,
    /// What stops larger messages.
    pub limited_by: LimitedBy,
    /// What becomes of fragments that are sent last first. Needs CAP_NET_RAW.
    pub(crate) out_of_order: Fragments,
    /// For the way back: whether it was tested up to a loss, or up to the largest reply that the
    /// server sends by UDP. One reply in fragments is enough.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) complete: Option<bool>,
    /// For the way back: the size above which the server truncates, if it is known to the byte.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) server_cap: Option<u16>,
}

impl From<&DirectionVerdict> for Direction {
    fn from(direction: &DirectionVerdict) -> Self {
        Self {
            fragments: direction.fragments,
            largest_payload: direction.largest,
            smallest_lost: direction.smallest_lost,
            limited_by: direction.limited_by,
            out_of_order: direction.out_of_order,
            complete: None,
            server_cap: direction.server_cap(),
        }
    }
}

/// Whether a query of one size arrives.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct SizeResult {
    pub bytes: u16,
    pub arrives: bool,
}

/// One direction of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    ToServer,
    FromServer,
}

/// Something that an operator should know.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Finding {
    /// A fixed name for this kind of finding.
    #[schemars(with = "String")]
    pub(crate) code: Code,
    /// How much it matters.
    pub severity: Severity,
    /// The direction that it concerns, if only one.
    pub(crate) direction: Option<Way>,
    /// What was found. The wording may change.
    pub message: String,
    /// What to do about it.
    pub fix: Option<String>,
    /// The indexes in `probes` of the exchanges that it rests on.
    pub(crate) evidence: Vec<usize>,
}

impl Finding {
    /// A fixed name for this kind of finding, such as `fragments-blocked`.
    pub fn code(&self) -> &'static str {
        self.code.name()
    }

    /// Whether a network causes it, and not a server. One that rejects EDNS has answered itself.
    pub(crate) fn is_of_the_path(&self) -> bool {
        let is_rejection = self.severity == Severity::Warning
            && [Code::EdnsUnsupported, Code::OptionsRejected].contains(&self.code);
        Code::OF_THE_PATH.contains(&self.code) && !is_rejection
            || [Code::PacketLoss, Code::FragmentsNeedOrder].contains(&self.code)
    }
}

impl ServerReport {
    pub(crate) fn is_reachable(&self) -> bool {
        self.mode != Mode::UNREACHABLE
    }

    pub(crate) fn faults(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.severity == Severity::Fault)
    }

    pub(crate) fn is_about(&self, server: SocketAddr) -> bool {
        self.socket_address() == server
    }

    pub(crate) fn least_round_trip(&self) -> Option<Duration> {
        let answered = self.probes.iter().filter(|probe| probe.received_bytes.is_some());
        answered
            .filter_map(|probe| probe.round_trip_ms)
            .map(|ms| Duration::from_secs_f64(ms / 1000.0))
            .min()
    }

    /// The server as it would be typed.
    pub(crate) fn label(&self) -> String {
        crate::input::spelling(self.socket_address())
    }

    pub(crate) fn socket_address(&self) -> SocketAddr {
        let mut server = SocketAddr::new(self.address, self.port);
        if let (SocketAddr::V6(v6), Some(scope)) = (&mut server, self.scope_id) {
            v6.set_scope_id(scope);
        }
        server
    }
}
