//! The way from zone to zone that one question has taken.

use std::sync::Arc;

use super::ExchangeId;
use crate::{
    iterate::Delegation,
    wire::{Name, Question, Response},
};

/// The zones at the top have many servers and many clients, so few are asked.
pub fn is_sampled(zone: &Name) -> bool {
    zone.label_count() < 2 || ["in-addr.arpa", "ip6.arpa"].map(Name::literal).contains(zone)
}

/// One question, put to the servers of one zone.
#[derive(Clone, Debug)]
pub struct Visit {
    pub delegation: Arc<Delegation>,
    pub question: Question,
    /// The first usable one.
    pub reply: Option<ExchangeId>,
    /// A zone below, for which that server has answered without a referral.
    pub child_on_the_same_server: Option<Name>,
}

impl Visit {
    pub fn zone(&self) -> &Name {
        &self.delegation.zone
    }
}

/// Where a trail has led.
#[derive(Clone, Debug, Default)]
pub enum TrailEnd {
    /// With the aliases on the way. Nothing has been validated.
    Answer(Response),
    /// No server of the last zone has given a usable reply.
    Stuck,
    EndlessAliases,
    /// The survey's own limits have ended it, or it has not begun.
    #[default]
    Unfinished,
}

/// The visits of a question and of its aliases, in order.
#[derive(Clone, Debug, Default)]
pub struct Trail {
    pub visits: Vec<Visit>,
    pub end: TrailEnd,
}

impl Trail {
    pub fn answer(&self) -> Option<&Response> {
        if let TrailEnd::Answer(response) = &self.end { Some(response) } else { None }
    }

    pub fn stuck_at(&self) -> Option<&Visit> {
        self.visits.last().filter(|_| matches!(self.end, TrailEnd::Stuck))
    }
}
