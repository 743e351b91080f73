//! What a probe concludes.

use schemars::JsonSchema;
use serde::Serialize;

use super::{CheckResult, Trace};
use crate::wire::{Nat64Prefix, Question};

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

/// Why the fate of fragments is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Doubt {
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
    NoLargeAnswer,
    ServerTruncates,
    /// The large answer is lost or damaged even when a small reply is asked for.
    NoControl,
    /// The large answer comes, but cut or garbled.
    Damaged,
}

/// A question whose answer is expected to be large.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Large {
    pub question: Question,
    pub dnssec: bool,
}

/// A real answer that the server cut short though there was room for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Truncation {
    pub question: Question,
    pub size: Option<u16>,
    /// The size in the server's own OPT record, if that explains it.
    pub limit: Option<u16>,
}

/// One direction of a path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Course {
    pub fragments: Fragments,
    pub doubt: Doubt,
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
    /// The question whose answer is lost.
    pub lost_answer: Option<Large>,
    pub is_finished: bool,
}

impl Course {
    pub fn untested(doubt: Doubt) -> Self {
        Self { doubt, is_finished: true, ..Self::default() }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Verdict {
    pub udp: Option<Reach>,
    pub tcp: Option<Reach>,
    pub edns: EdnsSupport,
    /// Whether EDNS or its options are met with silence, which is worse than an error.
    pub is_edns_dropped: bool,
    /// Set if the small question went unanswered, and this one was used in its place.
    pub substitute_question: Option<Question>,
    pub to_server: Course,
    pub from_server: Course,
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
