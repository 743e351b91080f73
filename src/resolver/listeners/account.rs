//! Counts, times and logs what becomes of a client's query.

use std::{
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use crate::{
    net::sys,
    resolver::{
        Settings,
        counters::{Counters, QueryOutcome},
        query_log::{DnssecState, LogFormat, LoggedQuery},
    },
    wire::{Filtering, Message, PackedAnswer, Request, TtlAdjustment},
};

/// What a reply has been made from.
#[derive(Clone, Copy)]
pub enum Basis<'a> {
    Nothing,
    Bogus,
    /// With the server that has just given it, if that is known.
    Answer(&'a PackedAnswer, TtlAdjustment, Option<SocketAddr>),
}

/// The account of one query.
#[derive(Clone, Copy)]
pub struct Account {
    client: IpAddr,
    began: Instant,
    log: Option<LogFormat>,
    is_timed: bool,
    is_validated: bool,
}

impl Account {
    pub fn open(settings: &Settings, client: IpAddr, now: Instant) -> Self {
        Self {
            client,
            began: now,
            log: settings.log_queries,
            is_timed: settings.startup.metrics.is_some(),
            is_validated: settings.validation.is_some(),
        }
    }

    /// For a query that has waited for a lookup.
    pub fn time(&self, counters: &Counters) {
        if self.is_timed {
            counters.time_lookup(sys::now().saturating_duration_since(self.began));
        }
    }

    /// `reply` is empty if there is none.
    #[inline]
    pub fn close(
        &self,
        counters: &Counters,
        outcome: QueryOutcome,
        basis: Basis<'_>,
        request: &Request,
        reply: &[u8],
    ) {
        let outcome = match basis {
            Basis::Answer(answer, ..)
                if matches!(answer.filtering(), Some(Filtering::Blocked(_))) =>
            {
                QueryOutcome::Blocked
            }
            _ => outcome,
        };
        counters.count(outcome);
        if let Some(format) = self.log {
            self.entry(outcome, basis, request, reply).write(format);
        }
    }

    #[cold]
    fn entry<'a>(
        &self,
        outcome: QueryOutcome,
        basis: Basis<'a>,
        request: &Request,
        reply: &[u8],
    ) -> LoggedQuery<'a> {
        let is_checked =
            self.is_validated && !request.checking_disabled() && outcome != QueryOutcome::Local;
        let (dnssec, server, filtering) = match basis {
            Basis::Nothing => (DnssecState::Unchecked, None, None),
            Basis::Bogus => (DnssecState::Bogus, None, None),
            Basis::Answer(answer, ttls, server) => {
                let dnssec = match answer.is_authentic(ttls) {
                    true => DnssecState::Secure,
                    false if is_checked && answer.filtering().is_none() => DnssecState::Insecure,
                    false => DnssecState::Unchecked,
                };
                (dnssec, server, answer.filtering())
            }
        };
        LoggedQuery {
            client: self.client,
            question: request.question(),
            outcome,
            rcode: Message::parse(reply).ok().map(|reply| reply.rcode()),
            server,
            filtering,
            dnssec,
            took: sys::now().saturating_duration_since(self.began),
        }
    }
}
