//! All that the validator needs of the world.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;

use crate::{
    lookup::{
        BogusReason, Failure, PendingFailure, Progress, ValidationNeeds, WorkBudget, ZoneFault,
    },
    wire::{Name, Question, Response},
};

/// Copies of one answer that are tried before it is called bogus.
const MAX_COPIES: usize = 6;

/// Unvalidated answers and the clocks, for one lookup.
pub trait Source: Sync {
    fn fetch<'a>(
        &'a self,
        question: &'a Question,
        needs: ValidationNeeds<'a>,
    ) -> BoxFuture<'a, Result<Response, Failure>>;

    fn progress(&self) -> &Progress;

    fn budget(&self) -> &WorkBudget {
        &self.progress().budget
    }

    /// Lets other work go first, before something costly.
    fn take_turn(&self) -> BoxFuture<'_, ()>;

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()>;

    fn now(&self) -> Instant;

    fn unix_time(&self) -> u64;
}

/// Fetches one answer from one server after another, while the answers are bogus.
pub struct Retries<'a> {
    source: &'a dyn Source,
    question: &'a Question,
    /// Whether a referral's word on DS will do for the first try.
    pub accepts_referral: bool,
    pub on_signed_zone: Option<&'a (dyn Fn(&Name) + Sync)>,
    avoided: Vec<SocketAddr>,
    /// An answer was bogus, and stays so if the lookup ends before a better one comes.
    bogus: Option<(Failure, PendingFailure<'a>)>,
    rejected: usize,
}

impl<'a> Retries<'a> {
    pub fn new(source: &'a dyn Source, question: &'a Question) -> Self {
        Self {
            source,
            question,
            accepts_referral: false,
            on_signed_zone: None,
            avoided: Vec::new(),
            bogus: None,
            rejected: 0,
        }
    }

    /// Once an answer has been bogus, that is the failure, whatever else goes wrong.
    pub async fn fetch(&self) -> Result<Response, Failure> {
        let accepts_referral = self.accepts_referral && self.rejected == 0;
        let needs = ValidationNeeds {
            avoided: &self.avoided,
            is_retry: self.rejected > 0,
            accepts_referral,
            on_signed_zone: self.on_signed_zone,
        };
        self.source
            .fetch(self.question, needs)
            .await
            .map_err(|failure| self.bogus.as_ref().map_or(failure, |(bogus, _)| bogus.clone()))
    }

    /// Fails if it is no use to try again.
    pub fn reject(&mut self, server: Option<SocketAddr>, failure: Failure) -> Result<(), Failure> {
        self.avoided.extend(server);
        self.rejected += 1;
        let is_over = self.rejected == MAX_COPIES || failure.is_too_costly();
        if is_over {
            return Err(failure);
        }
        // Another server's fault must not hide that this host's clock may be behind.
        self.bogus.take_if(|_| failure.is_signed_too_early());
        let so_far = &self.source.progress().failure_so_far;
        self.bogus.get_or_insert_with(|| (failure.clone(), so_far.pending(failure)));
        Ok(())
    }
}

pub fn bogus(zone: &Name, reason: BogusReason) -> Failure {
    Failure::InZone(zone.clone(), ZoneFault::Bogus(reason))
}
