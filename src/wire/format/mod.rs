//! The parts of a message, and how they are read and written (RFC 1035 section 4).

pub mod header;
pub mod malformed;
pub mod message;
pub mod name;
pub mod question;
pub mod rdata;
pub mod record;
pub mod svcb;
pub mod syntax;
pub mod writer;
