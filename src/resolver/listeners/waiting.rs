//! Replies to a client once its lookup has ended.

use std::{sync::Arc, time::SystemTime};

use super::account::{Account, Basis};
use crate::{
    cga::AnswerSigner,
    lookup::Failure,
    net::sys,
    resolver::{
        counters::{Counters, QueryOutcome},
        stages::cache::{CacheEntry, LookupResult},
    },
    wire::{AddressOrder, ExtendedError, Rcode, Request, TtlAdjustment},
};

/// All that the reply to a miss depends on, but for the lookup's result.
pub struct WaitingClient {
    pub request: Request,
    pub account: Account,
    pub address_order: AddressOrder,
    pub stale: Option<Arc<CacheEntry>>,
    pub signer: Option<AnswerSigner>,
}

impl WaitingClient {
    pub fn reply(&self, result: LookupResult, counters: &Counters) -> Vec<u8> {
        let mut out = Vec::new();
        match result {
            Ok(entry) => {
                // It has only just been stored.
                let (ttls, rotation) =
                    (TtlAdjustment::Aged(0), entry.next_rotation(self.address_order));
                self.request.answer(&entry.answer, ttls, rotation, None, &mut out);
                let basis = Basis::Answer(&entry.answer, ttls, entry.source());
                self.account.close(counters, QueryOutcome::Forwarded, basis, &self.request, &out);
            }
            Err(failure) => self.fall_back(&failure, failure.note(), counters, &mut out),
        }
        self.account.time(counters);
        if let Some(signer) = &self.signer {
            signer.sign(&mut out, SystemTime::now());
        }
        out
    }

    /// Replies with the stale answer if there is one, and else with SERVFAIL and `note`.
    pub fn fall_back(
        &self,
        failure: &Failure,
        note: ExtendedError,
        counters: &Counters,
        out: &mut Vec<u8>,
    ) {
        let Self { request, account, .. } = self;
        let Some(entry) = self.stale.as_ref().filter(|_| !failure.is_dnssec_failure()) else {
            request.fail(Rcode::SERVFAIL, Some(note), out);
            let outcome = if *failure == Failure::Overloaded {
                QueryOutcome::Shed
            } else {
                QueryOutcome::Failed
            };
            let basis = if failure.is_dnssec_failure() { Basis::Bogus } else { Basis::Nothing };
            return account.close(counters, outcome, basis, request, out);
        };
        let note = ExtendedError::without_text(match entry.answer.rcode() {
            Rcode::NXDOMAIN => ExtendedError::STALE_NXDOMAIN,
            _ => ExtendedError::STALE_ANSWER,
        });
        let ttls = entry.stale_ttls(sys::now());
        request.answer(
            &entry.answer,
            ttls,
            entry.next_rotation(self.address_order),
            Some(note),
            out,
        );
        account.close(
            counters,
            QueryOutcome::Stale,
            Basis::Answer(&entry.answer, ttls, None),
            request,
            out,
        );
    }
}
