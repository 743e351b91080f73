//! NSEC3 records (RFC 5155).

use data_encoding::BASE32_DNSSEC;
use ring::digest::SHA1_FOR_LEGACY_USE_ONLY as SHA1;

use super::types::TypeBitmap;
use crate::{
    dnssec::crypto,
    wire::{Name, Record, RecordType},
};

const HASH_ALGORITHM: u8 = 1;
const OPT_OUT: u8 = 1;

pub type NameHash = [u8; 20];

/// How a zone hashes its names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nsec3Parameters {
    pub iterations: u16,
    pub salt: Vec<u8>,
}

impl Nsec3Parameters {
    pub fn hash(&self, name: &Name) -> NameHash {
        let first = crypto::hash(&SHA1, &[name.wire(), &self.salt]);
        let last = (0..self.iterations)
            .fold(first, |hash, _| crypto::hash(&SHA1, &[hash.as_ref(), &self.salt]));
        std::array::from_fn(|index| last.as_ref()[index])
    }
}

/// The hash of a name that exists, its types, and the next hash of its zone.
pub struct Nsec3<'a> {
    pub parameters: Nsec3Parameters,
    pub owner: NameHash,
    next: NameHash,
    /// Whether unsigned delegations may lie between the two.
    pub opts_out: bool,
    pub types: TypeBitmap<'a>,
}

impl<'a> Nsec3<'a> {
    /// `None` too for an unknown hash or flag, which must be ignored (sections 8.1 and 8.2).
    pub fn new(record: &'a Record, zone: &Name) -> Option<Self> {
        let (&[HASH_ALGORITHM, flags @ ..=OPT_OUT, high, low, salt_len], rest) =
            record.data.split_first_chunk()?
        else {
            return None;
        };
        let (salt, rest) = rest.split_at_checked(salt_len.into())?;
        let (next, types) =
            rest.strip_prefix(&[size_of::<NameHash>() as u8])?.split_first_chunk()?;
        let is_of_zone =
            record.kind == RecordType::NSEC3 && record.owner.suffixes().nth(1) == Some(zone.wire());
        let label = record.owner.labels().next().filter(|_| is_of_zone)?;
        Some(Self {
            parameters: Nsec3Parameters {
                iterations: u16::from_be_bytes([high, low]),
                salt: salt.into(),
            },
            owner: BASE32_DNSSEC.decode(label).ok()?.try_into().ok()?,
            next: *next,
            opts_out: flags == OPT_OUT,
            types: TypeBitmap::new(types)?,
        })
    }

    /// Whether it was made for one question. In a zone of a billion names, hashes lie so close once
    /// in ten billion times.
    pub fn is_minimal(&self) -> bool {
        let [owner, next] = [self.owner, self.next]
            .map(|hash| u64::from_be_bytes(std::array::from_fn(|at| hash[at])));
        next.wrapping_sub(owner) <= 1
    }

    pub fn covers(&self, hash: &NameHash) -> bool {
        let (is_after, is_before) = (self.owner < *hash, *hash < self.next);
        if self.owner < self.next { is_after && is_before } else { is_after || is_before }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_hashes_as_in_rfc_5155_appendix_a() {
        let parameters = Nsec3Parameters { iterations: 12, salt: vec![0xaa, 0xbb, 0xcc, 0xdd] };
        assert_eq!(
            BASE32_DNSSEC.encode(&parameters.hash(&Name::literal("example"))),
            "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom"
        );
    }
}
