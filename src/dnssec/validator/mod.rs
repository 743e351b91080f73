//! Fetches an answer, and gives it only if it is secure or provably unsigned.

mod clock_check;
mod private;
mod response;

use std::{future::poll_fn, pin::pin, task::Poll, time::Instant};

use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;

use self::{
    clock_check::check_clock,
    private::PrivateZones,
    response::{Rejection, ResponseCheck, holder},
};
use super::{
    RootKeyState, RootKeys, Rrsig, Source, TrustAnchors,
    chain::{Trust, TrustChain},
    clock::{ClockEpoch, Time},
    denial::{DenialCache, Security},
    sentinel,
    source::Retries,
};
use crate::{
    lookup::{Failure, SingleFlight},
    wire::{Name, Question, Response},
};

/// How answers are validated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidationSettings {
    pub anchors: TrustAnchors,
    /// Whether denials are made from the proofs of earlier ones (RFC 8198).
    pub is_aggressive: bool,
    /// Whether names resolve, without AD, while the root shows that the clock is behind.
    pub survives_a_slow_clock: bool,
    /// A Unix time that has surely come, whatever the clock says.
    pub not_before: u64,
}

impl ValidationSettings {
    pub fn new(anchors: TrustAnchors) -> Self {
        Self { anchors, is_aggressive: true, survives_a_slow_clock: true, not_before: 0 }
    }
}

/// A validator, and the keys and proofs that it has checked.
pub struct Validator {
    chain: TrustChain,
    /// `None` unless it is aggressive.
    denials: Option<DenialCache>,
    private: PrivateZones,
    survives_a_slow_clock: bool,
    not_before: u64,
    clock_checks: SingleFlight<(), ()>,
}

impl Validator {
    pub fn new(settings: ValidationSettings, root_keys: RootKeys) -> Self {
        Self {
            chain: TrustChain::new(settings.anchors, root_keys),
            denials: settings.is_aggressive.then(DenialCache::default),
            private: PrivateZones::default(),
            survives_a_slow_clock: settings.survives_a_slow_clock,
            not_before: settings.not_before,
            clock_checks: SingleFlight::default(),
        }
    }

    /// To be saved, and given to the next validator.
    pub fn root_keys(&self) -> RootKeys {
        self.chain.keys.root_keys.lock().clone()
    }

    pub fn root_key_states(&self) -> Vec<RootKeyState> {
        self.chain.keys.root_keys.lock().states(self.chain.anchors.of(&Name::root()))
    }

    /// Whoever caches this validator's answers must drop them when the epoch changes.
    pub fn time(&self, host_time: u64, now: Instant) -> (Time, ClockEpoch) {
        self.chain.clock.read(host_time, now)
    }

    /// Makes the next lookup that needs the root's keys fetch them.
    pub fn expire_root_keys(&self) {
        self.chain.forget_root_keys();
    }

    /// Whether the chain of trust reaches the keys of `zone`, or provably ends above them.
    pub async fn state_of(&self, zone: &Name, source: &dyn Source) -> Result<Security, Failure> {
        Ok(match self.chain.trust_at(zone, source).await?.value {
            Trust::Insecure => Security::Insecure,
            Trust::Secure(_) | Trust::Absent(_) => Security::Secure,
        })
    }

    /// Whether `question` is under a trust anchor.
    pub fn covers(&self, question: &Question) -> bool {
        self.chain.anchors.closest(&holder(&question.name, question.kind)).is_some()
    }

    pub fn forget(&self, zone: &Name) {
        self.chain.forget(zone);
        self.denials.as_ref().inspect(|denials| denials.forget(zone));
        self.private.forget(zone);
    }

    /// The response is `authentic` if it is secure.
    pub async fn resolve(
        &self,
        question: &Question,
        source: &dyn Source,
    ) -> Result<Response, Failure> {
        let (time, epoch) = self.chain.time(source);
        let mut result = self.resolve_at(time, question, source).await;
        let is_early = result.as_ref().is_err_and(Failure::is_signed_too_early);
        // The root's keys are fetched from time to time, and the floor is raised then.
        let is_renewal = matches!(time, Time::AtLeast(_)) && question.name.is_root();
        if self.survives_a_slow_clock && (is_early || is_renewal) {
            Box::pin(
                self.clock_checks
                    .run((), source.now(), || check_clock(&self.chain, self.not_before, source)),
            )
            .await;
        }
        let (later_time, later_epoch) = self.chain.time(source);
        if later_epoch != epoch {
            result = Box::pin(self.resolve_at(later_time, question, source)).await;
        }
        let mut response = result?;
        response.authentic &=
            matches!(later_time, Time::Exactly(_)) && self.chain.time(source).1 == later_epoch;
        let signatures = response.answer.iter().chain(&response.proof).filter_map(Rrsig::new);
        let expiry = signatures.map(|signature| signature.validity(later_time.earliest())[1]).min();
        response.signed_for = expiry.and_then(|seconds| seconds.try_into().ok()).unwrap_or(0);
        let is_trusted = |tag| {
            self.chain.root_anchors().iter().any(|anchor| anchor.tag_and_algorithm().0 == tag)
        };
        if response.authentic && sentinel::fails(question, is_trusted) {
            Err(Failure::Sentinel)
        } else {
            Ok(response)
        }
    }

    async fn resolve_at(
        &self,
        time: Time,
        question: &Question,
        source: &dyn Source,
    ) -> Result<Response, Failure> {
        let (holder, anchors) = (holder(&question.name, question.kind), &self.chain.anchors);
        let anchor = anchors.closest(&holder);
        // The public tree's proofs say nothing of what a zone's own servers have.
        let denials = self.denials.as_ref().filter(|_| {
            matches!(time, Time::Exactly(_)) && anchors.forwarded_zone(&holder).is_none()
        });
        match denials
            .zip(anchor)
            .and_then(|(denials, anchor)| denials.answer(question, &holder, anchor, source.now()))
        {
            Some(denial) => Ok(denial),
            None => self.fetch_beside_keys(question, anchor, source).await,
        }
    }

    /// The keys of each signed zone on the way are asked for beside the question, not after it.
    async fn fetch_beside_keys(
        &self,
        question: &Question,
        anchor: Option<&Name>,
        source: &dyn Source,
    ) -> Result<Response, Failure> {
        let (wanted, mut started) = (Mutex::new(Vec::new()), Vec::new());
        let on_signed_zone = |zone: &Name| {
            if anchor.is_some_and(|anchor| zone.is_within(anchor))
                && !self.chain.is_known(zone, source)
            {
                wanted.lock().push(zone.clone());
            }
        };
        anchor.inspect(|anchor| on_signed_zone(anchor));
        let mut answering = pin!(self.fetch_and_check(question, &on_signed_zone, source));
        let mut prefetching = FuturesUnordered::new();
        poll_fn(|context| {
            if let Poll::Ready(result) = answering.as_mut().poll(context) {
                return Poll::Ready(result);
            }
            for zone in wanted.lock().drain(..) {
                if !started.contains(&zone) {
                    prefetching.push(self.chain.prefetch(started.push_mut(zone).clone(), source));
                }
            }
            while let Poll::Ready(Some(())) = prefetching.poll_next_unpin(context) {}
            Poll::Pending
        })
        .await
    }

    async fn fetch_and_check(
        &self,
        question: &Question,
        on_signed_zone: &(dyn Fn(&Name) + Sync),
        source: &dyn Source,
    ) -> Result<Response, Failure> {
        let mut retries = Retries::new(source, question);
        retries.on_signed_zone = Some(on_signed_zone);
        loop {
            let response = retries.fetch().await?;
            let check = ResponseCheck {
                chain: &self.chain,
                denials: self
                    .denials
                    .as_ref()
                    .filter(|_| matches!(self.chain.time(source).0, Time::Exactly(_))),
                private: &self.private,
                source,
                question,
                response: &response,
            };
            match Box::pin(check.run()).await {
                Ok(response) => return Ok(response),
                Err(Rejection::Chain(failure)) => return Err(failure),
                Err(Rejection::Data(failure)) => retries.reject(response.source, failure)?,
            }
        }
    }
}
