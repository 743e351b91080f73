//! The rules for signed zones.

pub mod delegation_signer;
pub mod signatures;
