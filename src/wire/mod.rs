//! DNS messages as bytes. Pure: no sockets and no clock.

mod answer;
mod codes;
pub mod cookie;
mod draft;
mod message;
mod name;
mod nat64;
mod query;
mod rdata;
mod request;
#[cfg(test)]
pub mod testing;
mod tsig;
mod writer;

pub use answer::{Answer, Rotation, Ttls};
pub use codes::{Class, ExtendedError, Flags, OptionCode, Rcode, RecordType};
pub use draft::{Draft, Ending};
pub use message::{HEADER_LEN, Header, Malformed, Message, Record, Section};
pub use name::{MAX_NAME_LEN, Name};
pub use nat64::{IPV4ONLY_ADDRESSES, Nat64Prefix, ipv4only_arpa};
pub use query::{Edns, Padding, Query, Question, Received, Rejection, Sent};
pub use request::{Intake, Request};
pub use tsig::{TsigFailure, TsigKey};
pub use writer::Writer;

/// What every DNS implementation accepts over UDP (RFC 1035 section 4.2.1).
pub const CLASSIC_UDP_SIZE: u16 = 512;
/// The largest message, set by TCP's two-byte length prefix.
pub const MAX_MESSAGE_LEN: usize = u16::MAX as usize;
