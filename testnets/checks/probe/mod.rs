//! The tests of `dnsfit probe`.

pub mod advice;
pub mod compliance;
pub mod many_servers;
pub mod middleboxes;
pub mod scenarios;
pub mod way_back;
