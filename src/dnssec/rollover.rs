//! Follows the root from one key to the next (RFC 5011).

use data_encoding::{BASE64, HEXLOWER};
use ring::digest::SHA256;
use serde::{Deserialize, Serialize};

use super::{
    crypto,
    records::{Dnskey, KeyReference},
};
use crate::wire::Name;

/// Section 2.4.1, in seconds.
const HOLD_DOWN: u64 = 30 * 86_400;
/// Of each state. Section 2.4.3 asks for room for five.
const MAX_KEYS: usize = 16;

/// A key that is not yet trusted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct PendingKey {
    key: String,
    /// In Unix time.
    trusted_from: u64,
    /// The tag of the key that signed the set in which it first came.
    vouched_by: u16,
    /// Whether its time began in this run, by a clock that may yet turn out wrong.
    #[serde(skip)]
    is_recent: bool,
}

/// What has been learnt of the root's keys. Each is a DNSKEY record's data, in base64.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RootKeys {
    /// A hash of the configured anchors that all this was learnt from.
    configured: String,
    pending: Vec<PendingKey>,
    trusted: Vec<String>,
    /// As they were before their revocation.
    revoked: Vec<String>,
    /// The root's latest key set, once one has been validated in this run.
    #[serde(skip)]
    published: Option<Vec<Dnskey>>,
}

/// The states of RFC 5011 section 4.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyState {
    Pending,
    Trusted,
    /// Trusted, though the root does not publish it.
    Missing,
    Revoked,
}

/// One of the root's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RootKeyState {
    /// Of a revoked key, the one that it had before.
    pub tag: u16,
    pub state: KeyState,
    /// For a pending key, in Unix time.
    pub trusted_from: Option<u64>,
}

fn decoded(keys: &[String]) -> impl Iterator<Item = Dnskey> {
    keys.iter().filter_map(|text| Dnskey::new(&BASE64.decode(text.as_bytes()).ok()?))
}

impl RootKeys {
    /// Keys that were learnt from other anchors are dropped. Revocations hold for ever.
    pub(super) fn under(self, configured: &[KeyReference]) -> Self {
        let mut parts: Vec<&[u8]> = configured
            .iter()
            .map(|anchor| match anchor {
                KeyReference::Ds { digest, .. } => digest.as_slice(),
                KeyReference::Key(key) => key.data(),
            })
            .collect();
        parts.sort_unstable();
        match HEXLOWER.encode(crypto::hash(&SHA256, &parts).as_ref()) {
            same if same == self.configured => self,
            configured => Self { configured, revoked: self.revoked, ..Self::default() },
        }
    }

    /// The anchors in force.
    pub(super) fn anchors(&self, configured: &[KeyReference]) -> Vec<KeyReference> {
        let all = configured.iter().cloned().chain(decoded(&self.trusted).map(KeyReference::Key));
        all.filter(|anchor| !decoded(&self.revoked).any(|key| anchor.matches(&Name::root(), &key)))
            .collect()
    }

    pub(super) fn states(&self, configured: &[KeyReference]) -> Vec<RootKeyState> {
        let of = |tag, state| RootKeyState { tag, state, trusted_from: None };
        let trusted = self.anchors(configured).into_iter().map(|anchor| {
            let is_there =
                |keys: &Vec<Dnskey>| keys.iter().any(|key| anchor.matches(&Name::root(), key));
            let state = if self.published.as_ref().is_none_or(is_there) {
                KeyState::Trusted
            } else {
                KeyState::Missing
            };
            of(anchor.tag_and_algorithm().0, state)
        });
        let pending = self.pending.iter().flat_map(|PendingKey { key, trusted_from, .. }| {
            decoded(std::slice::from_ref(key)).map(|key| RootKeyState {
                trusted_from: Some(*trusted_from),
                ..of(key.tag, KeyState::Pending)
            })
        });
        let revoked = decoded(&self.revoked).map(|key| of(key.tag, KeyState::Revoked));
        let mut states: Vec<_> = trusted.chain(pending).chain(revoked).collect();
        // A key may have an anchor for each digest.
        states.sort_by_key(|key| (key.tag, key.state as u8));
        states.dedup_by_key(|key| key.tag);
        states
    }

    /// The clock has been behind, so setting it would cut their hold-down short.
    pub(super) fn restart_recent_timers(&mut self) {
        self.pending.retain(|pending| !pending.is_recent);
    }

    /// Whether its revocation would change anything.
    pub(super) fn relies_on(&self, key: &Dnskey, configured: &[KeyReference]) -> bool {
        self.anchors(configured).iter().any(|anchor| anchor.matches(&Name::root(), key))
    }

    /// `key` has signed its own revocation.
    pub(super) fn revoke(&mut self, key: &Dnskey) {
        let text = BASE64.encode(key.data());
        self.trusted.retain(|trusted| *trusted != text);
        self.pending.retain(|pending| pending.vouched_by != key.tag);
        self.revoked.push(text);
    }

    /// The root's key set has been validated with the key `signer`.
    pub(super) fn on_key_set(
        &mut self,
        keys: &[Dnskey],
        signer: u16,
        ttl: u32,
        configured: &[KeyReference],
        unix_time: u64,
    ) {
        self.published = Some(
            keys.iter()
                .filter(|key| key.is_entry_point() || self.relies_on(key, configured))
                .cloned()
                .collect(),
        );
        let is_new = |key: &&Dnskey| key.is_entry_point() && !self.relies_on(key, configured);
        let mut new: Vec<_> = keys
            .iter()
            .filter(is_new)
            .take(MAX_KEYS)
            .map(|key| BASE64.encode(key.data()))
            .collect();
        new.retain(|key| !self.revoked.contains(key));
        // A key that goes missing while it waits must start again.
        self.pending.retain(|pending| new.contains(&pending.key));
        for key in new {
            match self.pending.iter().position(|pending| pending.key == key) {
                Some(index)
                    if self.pending[index].trusted_from <= unix_time
                        && self.trusted.len() < MAX_KEYS =>
                {
                    self.trusted.push(self.pending.remove(index).key)
                }
                Some(_) => {}
                None => self.pending.push(PendingKey {
                    key,
                    trusted_from: unix_time + HOLD_DOWN.max(ttl.into()),
                    vouched_by: signer,
                    is_recent: true,
                }),
            }
        }
    }
}
