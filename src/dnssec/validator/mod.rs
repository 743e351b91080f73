//! Fetches an answer, and gives it only if it is secure or provably unsigned.

mod response;

use std::{future::poll_fn, pin::pin, task::Poll};

use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;

use self::response::{Rejection, ResponseCheck, holder};
use super::{
    RootKeys, Source, TrustAnchors,
    chain::{Trust, TrustChain},
    denial::{DenialCache, Security},
    sentinel,
    source::Retries,
};
use crate::{
    lookup::Failure,
    wire::{Name, Question, Response},
};

/// A validator, and the keys and proofs that it has checked.
pub struct Validator {
    chain: TrustChain,
    denials: DenialCache,
}

impl Validator {
    pub fn new(anchors: TrustAnchors, root_keys: RootKeys) -> Self {
        Self { chain: TrustChain::new(anchors, root_keys), denials: DenialCache::default() }
    }

    /// To be saved, and given to the next validator.
    pub fn root_keys(&self) -> RootKeys {
        self.chain.root_keys.lock().clone()
    }

    /// Makes the next lookup that needs the root's keys fetch them.
    pub fn expire_root_keys(&self) {
        self.chain.forget_root_keys();
    }

    /// What has been found of `zone` so far: whether it is secure, or why it is bogus.
    pub fn known_state(
        &self,
        zone: &Name,
        source: &dyn Source,
    ) -> Option<Result<Security, Failure>> {
        let Some(anchor) = self.chain.anchors.closest(zone) else {
            return Some(Ok(Security::Insecure));
        };
        let above = || zone.suffixes().take_while(|suffix| suffix.len() >= anchor.wire().len());
        let (suffix, known) =
            above().find_map(|suffix| Some((suffix, self.chain.cached(suffix, source)?)))?;
        match known.map(|trust| trust.value) {
            Ok(Trust::Insecure) => Some(Ok(Security::Insecure)),
            state => (suffix == zone.wire()).then(|| state.map(|_| Security::Secure)),
        }
    }

    /// Whether `question` is under a trust anchor.
    pub fn covers(&self, question: &Question) -> bool {
        self.chain.anchors.closest(&holder(&question.name, question.kind)).is_some()
    }

    pub fn forget(&self, zone: &Name) {
        self.chain.forget(zone);
        self.denials.forget(zone);
    }

    /// The response is `authentic` if it is secure.
    pub async fn resolve(
        &self,
        question: &Question,
        source: &dyn Source,
    ) -> Result<Response, Failure> {
        let holder = holder(&question.name, question.kind);
        let anchor = self.chain.anchors.closest(&holder);
        let response = match anchor
            .and_then(|anchor| self.denials.answer(question, &holder, anchor, source.now()))
        {
            Some(denial) => denial,
            None => self.fetch_beside_keys(question, anchor, source).await?,
        };
        let is_trusted = |tag| {
            self.chain.root_anchors().iter().any(|anchor| anchor.tag_and_algorithm().0 == tag)
        };
        if response.authentic && sentinel::fails(question, is_trusted) {
            Err(Failure::Sentinel)
        } else {
            Ok(response)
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
                denials: &self.denials,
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
