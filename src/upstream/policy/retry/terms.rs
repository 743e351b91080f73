//! What the retry state is told, and what it asks for.

use std::time::{Duration, Instant};

use crate::{
    path::Mode,
    wire::{CLASSIC_UDP_SIZE, TcpFailure},
};

/// What is known of the server now. It may change during a lookup.
#[derive(Clone, Copy, Debug)]
pub struct PathConditions {
    pub mode: Mode,
    /// The most that the config lets a query advertise.
    pub max_size: u16,
    pub is_pinned: bool,
    pub timeout: Duration,
    pub is_lossy: bool,
    /// The mode invites fragments, but no answer has yet been seen to come in them.
    pub is_size_untried: bool,
    /// It has never answered a query with EDNS, and so may be dropping that, or options.
    pub is_edns_untried: bool,
    pub sends_cookie: bool,
    /// The server has returned our cookie, so a query without one would only help a forger.
    pub expects_cookie: bool,
    pub tcp_use: TcpUse,
    /// False while TCP is known to fail.
    pub tcp_works: bool,
    pub is_tcp_warm: bool,
    pub is_probing: bool,
}

/// When an exchange turns to TCP, in a mode that has UDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TcpUse {
    /// After truncation or silence.
    OnNeed,
    BesideUdp,
    /// Alone if a connection is open, with UDP only once it is late. Otherwise beside UDP.
    First,
}

/// What had come of UDP when TCP brought the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UdpOutcome {
    NotTried,
    Unanswered,
    Truncated,
}

/// The EDNS size and the options of a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueryForm {
    pub edns_size: Option<u16>,
    pub has_cookie: bool,
}

impl QueryForm {
    pub(super) const PLAIN: Self = Self { edns_size: None, has_cookie: false };

    pub(super) fn size(self) -> u16 {
        self.edns_size.unwrap_or(CLASSIC_UDP_SIZE)
    }

    pub(super) fn up_to(self, size: u16) -> Self {
        Self { edns_size: self.edns_size.map(|own| own.min(size)), ..self }
    }

    pub(super) fn richness(self) -> (bool, bool) {
        (self.edns_size.is_some(), self.has_cookie)
    }

    /// The next simpler form.
    pub(super) fn simpler(self) -> Option<Self> {
        match self {
            Self { has_cookie: true, .. } => Some(Self { has_cookie: false, ..self }),
            Self { edns_size: Some(_), .. } => Some(Self::PLAIN),
            _ => None,
        }
    }
}

/// One query on one transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attempt {
    Udp(QueryForm),
    Tcp(QueryForm),
}

impl Attempt {
    pub fn form(self) -> QueryForm {
        let (Self::Udp(form) | Self::Tcp(form)) = self;
        form
    }

    pub fn is_tcp(self) -> bool {
        matches!(self, Self::Tcp(_))
    }
}

/// Whether a server that rejects a query shows that it knows EDNS (RFC 6891 section 7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EdnsRejection {
    WithOpt,
    WithoutOpt,
}

/// How an attempt ended, if not with an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttemptEvent {
    Truncated,
    Damaged,
    /// FORMERR or the like: the server dislikes the query's form.
    Rejected(EdnsRejection),
    /// SERVFAIL, REFUSED or the like. Asking again would not help, but another attempt may yet.
    Failed,
    /// BADCOOKIE, with a server cookie to try again with.
    NewCookie,
    /// A reply whose cookie is wrong or missing. It takes TCP, or a second one like it.
    Unconfirmed,
    /// A reply whose signature fails, or a burst of replies that do not match.
    Suspect,
    /// ICMP, or this host, says that UDP will not get there.
    Unreachable,
    TcpFailed(TcpFailure),
}

/// Why no further attempt can help.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GiveUpReason {
    Unreachable,
    /// The answer needs TCP, and TCP fails.
    NoTcp,
    Rejected,
    /// The server has said that it fails.
    Failed,
}

/// What an exchange is to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RetryAction {
    /// Attempts are numbered from zero, in the order of these actions.
    Send(Attempt),
    Wait(Instant),
    GiveUp(GiveUpReason),
}

/// What a lookup tells the server's [`PathState`](crate::upstream::policy::PathState).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathEvent {
    RoundTrip(Duration),
    /// An attempt went unanswered, and a like one was answered.
    Loss,
    Truncated,
    /// A truncated answer has not come over TCP.
    TcpLost,
    CameByUdp {
        size: u16,
    },
    CameByTcp {
        size: u16,
        udp: UdpOutcome,
    },
    /// The mode in use failed for an answer of this size, and this one would have done.
    Contradiction {
        works: Mode,
        size: u16,
        lookup_took: Duration,
    },
    /// A query in this form was answered.
    Accepted(QueryForm),
    /// The server objected to EDNS, and answered without.
    EdnsRejected(EdnsRejection),
    /// The server objected to our cookie or garbled it, and answered without.
    OptionsRejected,
    /// Only a query without the cookie was answered.
    OptionsIgnored,
}
