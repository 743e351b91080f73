//! What the cache and the lookups under way are searched by.

use std::{
    hash::{BuildHasherDefault, Hasher},
    sync::LazyLock,
};

use siphasher::sip::SipHasher13;

use crate::{
    lookup::QuestionWithFlags,
    wire::{MAX_NAME_LEN, Question, Request},
};

const HASH_LEN: usize = 8;

/// Clients choose the questions, so the hash has a secret key.
static HASHER: LazyLock<SipHasher13> = LazyLock::new(|| SipHasher13::new_with_key(&rand::random()));

/// A [`QuestionWithFlags`] as bytes on the stack, behind their hash: a miss searches six times.
pub struct CacheKey {
    bytes: [u8; HASH_LEN + MAX_NAME_LEN + 5],
    len: usize,
}

impl CacheKey {
    pub fn for_question(asked: &QuestionWithFlags) -> Self {
        let QuestionWithFlags { question, dnssec_ok, checking_disabled } = asked;
        Self::new(question.name.wire(), &question.type_and_class(), *dnssec_ok, *checking_disabled)
    }

    pub fn of(request: &Request) -> Self {
        let question = request.question_bytes();
        let (name, rest) = question.split_at(question.len().saturating_sub(4));
        Self::new(name, rest, request.dnssec_ok(), request.checking_disabled())
    }

    fn new(name: &[u8], type_and_class: &[u8], dnssec_ok: bool, checking_disabled: bool) -> Self {
        let mut key = Self { bytes: [0; _], len: HASH_LEN + name.len() + type_and_class.len() + 1 };
        let (hash, content) = key.bytes[..key.len].split_at_mut(HASH_LEN);
        let (lower, rest) = content.split_at_mut(name.len());
        lower.copy_from_slice(name);
        lower.make_ascii_lowercase();
        rest[..type_and_class.len()].copy_from_slice(type_and_class);
        rest[type_and_class.len()] = u8::from(dnssec_ok) | u8::from(checking_disabled) << 1;
        hash.copy_from_slice(&HASHER.hash(content).to_ne_bytes());
        key
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    pub fn hash(&self) -> QuestionHash {
        QuestionHash(u64::from_ne_bytes(self.bytes.as_chunks().0[0]))
    }

    /// `asked` is what the key was made from.
    pub fn with(&self, asked: QuestionWithFlags) -> HashedQuestion {
        HashedQuestion { asked, hash: self.hash() }
    }

    /// From a key's [`Self::bytes`].
    pub fn question_in(bytes: &[u8]) -> Option<Question> {
        Question::from_wire(bytes.get(HASH_LEN..)?)
    }

    pub fn asked_in(bytes: &[u8]) -> Option<QuestionWithFlags> {
        let (question, flags) = (Self::question_in(bytes)?, bytes.last()?);
        Some(QuestionWithFlags {
            question,
            dnssec_ok: flags & 1 != 0,
            checking_disabled: flags & 2 != 0,
        })
    }
}

/// A question that need not be hashed again.
pub struct HashedQuestion {
    pub(super) asked: QuestionWithFlags,
    pub(super) hash: QuestionHash,
}

/// The hash of a [`CacheKey`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct QuestionHash(u64);

impl QuestionHash {
    /// By bits that the tables themselves leave alone.
    pub fn shard(self, shards: usize) -> usize {
        (self.0 >> 32) as u16 as usize % shards
    }
}

/// For tables whose keys begin with their hash.
pub type Prehashed = BuildHasherDefault<HashReader>;

/// Takes the first eight bytes of the last thing that it is given. A slice gives its length first.
#[derive(Default)]
pub struct HashReader(u64);

impl Hasher for HashReader {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.first_chunk().copied().map_or(self.0, u64::from_ne_bytes);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use std::hash::BuildHasher;

    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn a_table_hashes_a_key_to_the_hash_that_it_begins_with() {
        let key = CacheKey::for_question(&QuestionWithFlags {
            question: question("a.test/A"),
            dnssec_ok: true,
            checking_disabled: false,
        });
        let (boxed, hasher) = (Box::<[u8]>::from(key.bytes()), Prehashed::default());
        assert_eq!(
            [hasher.hash_one(key.bytes()), hasher.hash_one(boxed), hasher.hash_one(key.hash())],
            [key.hash().0; 3]
        );
    }
}
