//! What a probe concludes.

use schemars::JsonSchema;
use serde::Serialize;

use super::{CheckResult, DeliveryFaults, Interception, LossBehindServer, Trace};
use crate::wire::{Nat64Prefix, Question, Rcode};

/// Whether a server answers on a transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Reach {
    /// It answers. REFUSED is an answer too.
    Works,
    /// The port is closed.
    Refused,
    /// Nothing comes back.
    Silent,
    /// Something comes back, but not usable DNS.
    Broken,
    /// It was not asked on this transport, as an encrypted server is not over UDP.
    Untested,
}

/// What a server makes of EDNS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EdnsSupport {
    /// It speaks EDNS, and ignores unknown options as it should.
    Supported,
    /// It speaks EDNS, but a query with an option fails.
    OptionsRejected,
    /// A query with EDNS fails, or is answered without it.
    Unsupported,
    /// The evidence does not say.
    #[default]
    Unknown,
}

/// How a query with EDNS, or with an option, fails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EdnsFailure {
    /// With an error, or a reply without EDNS. Resolvers cope with that.
    #[default]
    Rejected,
    Dropped,
    /// The reply is the query, OPT record and all, with the answer behind it.
    Echoed,
}

/// What becomes of a small query with the DO bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DnssecOk {
    #[default]
    Untested,
    Answered,
    Dropped,
    /// It gets this error, and the same query without the bit does not.
    Rejected(Rcode),
}

impl DnssecOk {
    pub fn is_usable(self) -> bool {
        matches!(self, Self::Untested | Self::Answered)
    }
}

/// What becomes of fragmented datagrams in one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Fragments {
    /// They arrive.
    Pass,
    /// They never arrive, while small datagrams do.
    Blocked,
    /// They are lost more often than packet loss explains.
    Unreliable,
    /// The evidence does not say. A finding gives the reason.
    #[default]
    Unknown,
}

impl Fragments {
    pub(crate) fn are_lost(self) -> bool {
        matches!(self, Self::Blocked | Self::Unreliable)
    }
}

/// What stops larger messages in one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LimitedBy {
    /// Every size that was tried arrives.
    None,
    /// Larger messages need fragments, which are dropped.
    FragmentFilter,
    /// A narrow link drops larger packets without a word.
    PathMtu,
    /// A cap at the server or at a middlebox.
    SizeLimit,
    /// The evidence does not say.
    #[default]
    Unknown,
}

/// Why it is unknown whether fragments pass.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UnknownReason {
    /// The probe was stopped, or the server stopped answering.
    #[default]
    Unfinished,
    NotPlanned,
    NoUdp,
    /// The server drops the EDNS that the test needs.
    NoEdns,
    /// The route's MTU is above every size of interest.
    NothingFragments,
    /// Messages too small to fragment are lost already.
    LostBelowMtu,
    LostBehindServer,
    NoLargeAnswer,
    /// The made-up names get no reply, however small.
    NamesDropped,
    ServerTruncates,
    /// The large answer is lost or damaged even when a small reply is asked for.
    NoControl,
    /// The large answer comes, but cut or garbled.
    Damaged,
}

/// A question whose answer is expected to be large.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LargeQuestion {
    pub question: Question,
    pub dnssec: bool,
}

/// The smallest answer that the server cut short though there was room for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Truncation {
    /// `None` for a made-up name.
    pub question: Option<Question>,
    pub size: Option<u16>,
    /// The size in the server's own OPT record, if that explains it.
    pub advertised: Option<u16>,
}

/// One direction of a path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DirectionVerdict {
    pub fragments: Fragments,
    pub unknown_reason: UnknownReason,
    pub limited_by: LimitedBy,
    pub largest: Option<u16>,
    /// Messages of this size fail. Those between `largest` and this were not tried.
    pub smallest_lost: Option<u16>,
    /// The largest message that fits in one packet.
    pub whole_limit: u16,
    /// Whether `fragments` rests on packets cut by hand, which no resolver could send.
    pub is_crafted: bool,
    pub out_of_order: Fragments,
    pub truncation: Option<Truncation>,
    /// The smallest real answer at or above the loss.
    pub lost_answer: Option<LargeQuestion>,
    /// Whether the answer is lost on some flows and truncated on the others.
    pub differs_by_flow: bool,
    pub behind_server: Option<LossBehindServer>,
    pub is_finished: bool,
}

impl DirectionVerdict {
    pub fn untested(unknown_reason: UnknownReason) -> Self {
        Self { unknown_reason, is_finished: true, ..Self::default() }
    }

    /// The largest reply that the server sends by UDP, if that is known to the byte.
    pub fn server_cap(&self) -> Option<u16> {
        let truncated = self.truncation.as_ref()?.size?;
        self.largest.filter(|&largest| largest + 1 == truncated)
    }

    /// Whether it was tested up to a loss, or up to all that the server sends by UDP.
    pub fn is_complete(&self) -> bool {
        const LARGEST_ADVERTISED: u16 = 4096;
        self.is_finished
            && (self.smallest_lost.is_some()
                || self.behind_server.is_some()
                || self.unknown_reason == UnknownReason::NoControl
                || self.fragments != Fragments::Unknown
                || self.server_cap().is_some()
                || self.largest >= Some(LARGEST_ADVERTISED))
    }
}

/// All that a probe has found out about one server.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    pub udp: Option<Reach>,
    pub tcp: Option<Reach>,
    pub edns: EdnsSupport,
    pub edns_failure: EdnsFailure,
    pub dnssec_ok: DnssecOk,
    /// Set if the small question went unanswered, and this one was used in its place.
    pub substitute_question: Option<Question>,
    pub to_server: DirectionVerdict,
    pub from_server: DirectionVerdict,
    pub delivery: DeliveryFaults,
    pub interception: Option<Interception>,
    /// The plan's fixed query sizes, and whether each arrives.
    pub sizes: Vec<(u16, bool)>,
    pub checks: Vec<CheckResult>,
    pub trace: Option<Trace>,
    /// `None` if the server was not asked, or did not say.
    pub nat64: Option<Vec<Nat64Prefix>>,
    pub controls_sent: usize,
    pub controls_lost: usize,
    /// The server answered at first, and then no longer.
    pub has_gone_silent: bool,
    pub is_finished: bool,
}

impl Verdict {
    pub fn is_reachable(&self) -> bool {
        [self.udp, self.tcp].contains(&Some(Reach::Works))
    }
}
