//! All that a probe is told before it starts.

use std::{net::IpAddr, ops::RangeInclusive, sync::Arc, time::Duration};

use super::Plan;
use crate::{
    path::{Family, LargeQuestion},
    wire::{Name, OptionCode, Question, RecordType, TsigKey, cookie::ClientCookie},
};

/// Whether this process may cut fragments by hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crafting {
    Permitted,
    Unavailable,
}

/// What a probe is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeScope {
    /// A person's report, which names every fault that it can.
    Diagnosis,
    /// The resolver's mode. Nothing else is tested, and names are made up only after a loss.
    Mode,
}

/// The server, the questions and the options of one probe.
#[derive(Clone, Debug)]
pub struct ProbeConfig {
    pub plan: Arc<Plan>,
    pub scope: ProbeScope,
    pub server: IpAddr,
    /// The small question.
    pub question: Question,
    pub large: Vec<LargeQuestion>,
    /// Sent with the large questions, so that their answers are as large as the resolver's own.
    pub cookie: Option<Vec<u8>>,
    pub padding_code: OptionCode,
    /// Without padded queries, only the way back is tested.
    pub pads_queries: bool,
    pub key: Option<TsigKey>,
    pub crafting: Crafting,
    pub trace: bool,
    /// The longest wait for any one reply, beyond the time that the server is known to need.
    pub timeout: Duration,
    /// After this, a server that has answered is left, with what is still untested.
    pub time_limit: Option<Duration>,
    pub client_cookie: ClientCookie,
}

impl ProbeConfig {
    pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(2);
    pub const TIMEOUTS: RangeInclusive<Duration> =
        Duration::from_millis(10)..=Duration::from_secs(60);

    pub fn new(plan: Arc<Plan>, server: IpAddr, client_cookie: ClientCookie) -> Self {
        Self {
            plan,
            scope: ProbeScope::Diagnosis,
            server,
            question: Question::new(Name::root(), RecordType::SOA),
            large: Vec::new(),
            cookie: None,
            padding_code: OptionCode::FILLER,
            pads_queries: true,
            key: None,
            crafting: Crafting::Unavailable,
            trace: false,
            timeout: Self::DEFAULT_TIMEOUT,
            time_limit: None,
            client_cookie,
        }
    }

    /// Whoever allows more for one reply expects a slow path.
    pub fn usual_time_limit(timeout: Duration) -> Duration {
        9 * timeout.max(Self::DEFAULT_TIMEOUT)
    }

    pub fn family(&self) -> Family {
        Family::of(self.server)
    }
}
