//! `dnsfit doctor`, and the pages that `--html` writes.

pub mod check_ups;
pub mod faults;
pub mod misbehaviour;
pub mod pages;
