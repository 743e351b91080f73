//! Makes proofs of denial, for tests. Real signers are in testnets/.

use data_encoding::BASE32_DNSSEC;

use super::denial::Nsec3Parameters;
pub use super::signer::{SigningKey, TTL};
use crate::wire::{Name, RecordType};

/// For types below 256.
pub fn type_bitmap(types: impl IntoIterator<Item = RecordType>) -> Vec<u8> {
    let mut bits = [0; 32];
    types.into_iter().for_each(|kind| bits[usize::from(kind.0 / 8)] |= 0x80 >> (kind.0 % 8));
    let len = bits.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    if len == 0 { Vec::new() } else { [&[0, len as u8], &bits[..len]].concat() }
}

pub fn nsec3_hash(name: &Name, iterations: u16) -> Vec<u8> {
    Nsec3Parameters { iterations, salt: Vec::new() }.hash(name).into()
}

pub fn nsec3_owner(hash: &[u8], zone: &Name) -> Name {
    zone.child(&BASE32_DNSSEC.encode(hash)).unwrap()
}
