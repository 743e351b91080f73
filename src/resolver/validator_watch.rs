//! Keeps the root's keys current, and acts on what the validator learns of them and of the clock.

use std::time::{Duration, Instant};

use super::{
    service::Service,
    stages::cache::{CacheKey, Earlier},
};
use crate::{
    dnssec::{ClockEpoch, KeyState, RootKeyState, Time, Validator},
    lookup::QuestionWithFlags,
    net::sys,
    upstream::Timestamp,
    wire::{Name, Question, RecordType},
};

/// The shortest that RFC 5011 section 2.3 allows, and so right for any TTL.
const KEY_REFRESH_INTERVAL: Duration = Duration::from_secs(3600);

/// What was seen at the last look.
pub struct ValidatorWatch {
    next_key_refresh: Instant,
    keys: Option<Vec<RootKeyState>>,
    epoch: ClockEpoch,
    was_behind: bool,
}

impl ValidatorWatch {
    pub fn new() -> Self {
        let next_key_refresh = Instant::now() + KEY_REFRESH_INTERVAL;
        Self { next_key_refresh, keys: None, epoch: ClockEpoch::default(), was_behind: false }
    }

    /// Returns whether the clock is behind, and so may be set at any moment.
    pub fn look(&mut self, service: &Service) -> bool {
        if let Some(validator) = &service.active().validator {
            self.look_at_clock(validator, service);
            self.log_changed_keys(validator.root_key_states());
            self.refresh_keys(validator, service);
        }
        self.was_behind && service.active().validator.is_some()
    }

    fn look_at_clock(&mut self, validator: &Validator, service: &Service) {
        let (time, epoch) = validator.time(sys::unix_time(), Instant::now());
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            service.flush(&Name::root());
        }
        match (std::mem::replace(&mut self.was_behind, matches!(time, Time::AtLeast(_))), time) {
            (false, Time::AtLeast(earliest)) => tracing::warn!(
                "this host's clock is behind: the root's signatures show that it is at least {}. \
                 Until the clock is set, signatures are checked against that time, and no answer has AD",
                String::from(Timestamp::from_unix(earliest))
            ),
            (true, Time::Exactly(_)) => {
                tracing::info!(
                    "the clock has caught up, so what was cached meanwhile is forgotten, and answers have AD again"
                )
            }
            _ => {}
        }
    }

    fn log_changed_keys(&mut self, keys: Vec<RootKeyState>) {
        let Some(before) = self.keys.replace(keys.clone()) else { return };
        for RootKeyState { tag, state, trusted_from } in
            keys.iter().filter(|key| !before.contains(key))
        {
            match state {
                KeyState::Pending => tracing::info!(
                    "root key {tag} is new, and will be trusted from {} if it stays",
                    String::from(Timestamp::from_unix(trusted_from.unwrap_or(0)))
                ),
                KeyState::Trusted => tracing::info!("root key {tag} is now trusted"),
                KeyState::Missing => {
                    tracing::info!("root key {tag} is trusted, but the root does not publish it")
                }
                KeyState::Revoked => {
                    tracing::warn!("root key {tag} is revoked, and will never be trusted again")
                }
            }
        }
        for gone in before.iter().filter(|old| keys.iter().all(|key| key.tag != old.tag)) {
            tracing::info!("root key {} is forgotten", gone.tag);
        }
    }

    /// So that an idle resolver sees a rollover too.
    fn refresh_keys(&mut self, validator: &Validator, service: &Service) {
        let (question, now) = (Question::new(Name::root(), RecordType::DNSKEY), Instant::now());
        if self.next_key_refresh <= now && validator.covers(&question) {
            self.next_key_refresh = now + KEY_REFRESH_INTERVAL;
            validator.expire_root_keys();
            let asked = QuestionWithFlags { question, dnssec_ok: true, checking_disabled: false };
            let question = CacheKey::for_question(&asked).with(asked);
            service.cache.handle().refresh(question, None, Earlier::default(), now);
        }
    }
}
