//! Runs the validator on recorded replies.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, pending, ready},
};
use parking_lot::Mutex;

use crate::{
    dnssec::{RootKeys, Security, Source, ValidationSettings, Validator},
    explain::evidence::{Evidence, Exchange, Manner, Request, Wanted},
    iterate::ReplyKind,
    lookup::{Failure, Progress, ValidationNeeds},
    wire::{Name, Question, RecordType, Response},
};

/// Whose replies the keys and DS records are taken from.
#[derive(Clone, Copy)]
pub enum Origin {
    NameServers,
    Resolver(SocketAddr),
}

/// Validates from the anchors down each time, so that no reply colours the verdict on another.
pub struct Replay<'a> {
    evidence: &'a Evidence,
    origin: Origin,
    pub unix_time: u64,
    missing: Mutex<Vec<Wanted>>,
}

struct Lookup<'a> {
    replay: &'a Replay<'a>,
    /// The reply that is being judged.
    subject: Option<(&'a Question, &'a Response)>,
    progress: Progress,
}

impl<'a> Replay<'a> {
    pub fn new(evidence: &'a Evidence, origin: Origin, unix_time: u64) -> Self {
        Self { evidence, origin, unix_time, missing: Mutex::default() }
    }

    /// What the validator has asked for, and the survey has not.
    pub fn into_missing(self) -> Vec<Wanted> {
        self.missing.into_inner()
    }

    fn start<'s>(
        &'s self,
        subject: Option<(&'s Question, &'s Response)>,
    ) -> (Validator, Lookup<'s>) {
        let settings = ValidationSettings {
            is_aggressive: false,
            survives_a_slow_clock: false,
            ..ValidationSettings::new(self.evidence.anchors.clone())
        };
        let progress = Progress::within(Duration::from_secs(1), self.evidence.began);
        (Validator::new(settings, RootKeys::default()), Lookup { replay: self, subject, progress })
    }

    pub fn validate(&self, question: &Question, response: &Response) -> Result<Response, Failure> {
        let (validator, lookup) = self.start(Some((question, response)));
        validator.resolve(question, &lookup).now_or_never().unwrap_or(Err(Failure::OutOfTime))
    }

    pub fn state_of(&self, zone: &Name) -> Result<Security, Failure> {
        let (validator, lookup) = self.start(None);
        validator.state_of(zone, &lookup).now_or_never().unwrap_or(Err(Failure::OutOfTime))
    }

    fn by_name_servers(&self, question: &Question, needs: ValidationNeeds<'_>) -> Option<Response> {
        let referral =
            self.evidence.delegations.get(&question.name).filter(|_| needs.accepts_referral);
        if let Some(referral) = referral.filter(|referral| !referral.security.is_empty()) {
            return Some(referral.ds_response());
        }
        if !self.evidence.searches.contains_key(question) {
            self.missing.lock().push(Wanted::Records(question.clone()));
        }
        let is_candidate = |exchange: &&Exchange| {
            let Request { server, manner, .. } = &exchange.request;
            exchange.request.question == *question
                && *manner == Manner::Iterative
                && exchange.request.has_dnssec_ok()
                && !needs.avoided.contains(server)
        };
        self.evidence.exchanges.iter().filter(is_candidate).find_map(|exchange| {
            let is_right_side =
                |zone: &&Name| question.kind != RecordType::DS || **zone != question.name;
            match exchange.usable(exchange.zone.as_ref().filter(is_right_side)?)? {
                ReplyKind::Answer(response) => {
                    Some(Response { source: Some(exchange.request.server), ..response })
                }
                _ => None,
            }
        })
    }

    fn by_resolver(&self, server: SocketAddr, question: &Question) -> Option<Response> {
        let request = Request::new(server, question, Manner::CheckingDisabled);
        if self.evidence.all_forms(&request).next().is_none() {
            self.missing.lock().push(Wanted::FromResolver(
                server,
                question.clone(),
                request.manner,
            ));
        }
        let sections = self.evidence.said(&request)?.whole()?;
        sections
            .rcode
            .is_about_the_name()
            .then(|| Response::from_sections(question, sections.clone()))
    }
}

impl Source for Lookup<'_> {
    fn fetch<'a>(
        &'a self,
        question: &'a Question,
        needs: ValidationNeeds<'a>,
    ) -> BoxFuture<'a, Result<Response, Failure>> {
        let found = match (self.subject, self.replay.origin) {
            (Some((asked, response)), _) if asked == question => {
                Some(response.clone()).filter(|_| !needs.is_retry)
            }
            (_, Origin::NameServers) => self.replay.by_name_servers(question, needs),
            (_, Origin::Resolver(_)) if needs.is_retry => None,
            (_, Origin::Resolver(server)) => self.replay.by_resolver(server, question),
        };
        ready(found.ok_or(Failure::Timeout)).boxed()
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn take_turn(&self) -> BoxFuture<'_, ()> {
        ready(()).boxed()
    }

    fn sleep(&self, _: Duration) -> BoxFuture<'static, ()> {
        pending().boxed()
    }

    fn now(&self) -> Instant {
        self.replay.evidence.began
    }

    fn unix_time(&self) -> u64 {
        self.replay.unix_time
    }
}
